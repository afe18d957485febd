//! Commands: small, benign things that an operator asks of a host now. None of them can remove anything.

mod token;

use serde::{Deserialize, Serialize};
use strum::{Display, IntoStaticStr, VariantArray};
pub use token::{Addressee, CLOCK_TOLERANCE_SECONDS, Claims, Grant, ISSUER, LIFETIME_SECONDS, Refusal, authenticate};

use crate::{Timestamp, text, token::Token};

/// For one host at a time.
pub const MAX_OPEN_COMMANDS: usize = 16;
pub const MAX_ID_BYTES: usize = 200;
pub const DEFAULT_LOG_LINES: u32 = 100;
pub const MAX_LOG_LINES: u32 = 1000;
pub const MAX_LOG_BYTES: usize = 64 << 10;
pub const MAX_MESSAGE_CHARS: usize = 300;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, Display, IntoStaticStr, VariantArray)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema), schemars(rename = "CommandAction"))]
pub enum Action {
    Start,
    Stop,
    Restart,
    Logs,
    Report,
}

/// A name as Docker allows it, and so safe in a URL's path.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String")]
#[cfg_attr(
    feature = "schema",
    derive(schemars::JsonSchema),
    schemars(inline, extend("pattern" = "^[A-Za-z0-9][A-Za-z0-9_.-]{0,127}$"))
)]
pub struct ContainerName(String);

/// The body that a token's hash covers.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Command {
    pub id: String,
    /// By the hub's clock. It is the same at each delivery, unlike the token's times.
    pub requested_at: Timestamp,
    pub action: Action,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub container: Option<ContainerName>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub lines: Option<u32>,
}

/// Only text, so that a command which an agent does not know cannot spoil the reply that it rides on.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
pub struct SignedCommand {
    pub id: String,
    /// JSON: `id`, `requested_at`, `action`, and as needed `container` and `lines`.
    pub body: String,
    /// A JWT, signed for this delivery.
    pub token: Token,
}

/// The body of `POST /command-results`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
pub struct CommandResult {
    pub id: String,
    pub outcome: Outcome,
    #[serde(default)]
    pub message: String,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub log: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, IntoStaticStr, VariantArray)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema), schemars(rename = "CommandOutcome"))]
pub enum Outcome {
    Succeeded,
    /// It was tried, and did not work or may not have.
    Failed,
    /// Nothing was done.
    Refused,
}

/// Only [`verify`] makes one. What is left to check is local consent, and that its id is new.
#[derive(Debug)]
pub struct Verified(Command);

/// Nothing in the body is parsed until the hub's key is known to have signed its hash.
pub fn verify(order: &SignedCommand, to: &Addressee, now: Timestamp) -> Result<Verified, Refusal> {
    let grant = authenticate(order.token.expose(), order.body.as_bytes(), to, now)?;
    let command: Command =
        serde_json::from_slice(order.body.as_bytes()).map_err(|fault| Refusal::Unreadable(fault.to_string()))?;
    command.check_shape().map_err(Refusal::Unreadable)?;
    // An agent refuses commands older than the newest that it has forgotten. A future date would make it refuse all.
    if command.requested_at.seconds_since(now) > 2 * CLOCK_TOLERANCE_SECONDS {
        return Err(Refusal::Postdated);
    }
    grant.allows(command.action.scope(), command.target())?;
    if grant.id() != command.id || order.id != command.id {
        return Err(Refusal::OtherId);
    }
    Ok(Verified(command))
}

impl Verified {
    pub fn command(&self) -> &Command {
        &self.0
    }
}

impl Action {
    pub const ALL: &[Self] = Self::VARIANTS;

    pub fn name(self) -> &'static str {
        self.into()
    }

    /// The scope that a token needs for this command. Each action has its own.
    pub fn scope(self) -> &'static str {
        match self {
            Self::Start => "container:start",
            Self::Stop => "container:stop",
            Self::Restart => "container:restart",
            Self::Logs => "container:logs",
            Self::Report => "host:report",
        }
    }
}

impl Outcome {
    pub fn name(self) -> &'static str {
        self.into()
    }
}

impl Command {
    /// What a token's `vmid` must be: empty for the host itself.
    pub fn target(&self) -> &str {
        self.container.as_ref().map_or("", ContainerName::as_str)
    }

    pub fn check_shape(&self) -> Result<(), String> {
        match (self.action, &self.container, self.lines) {
            (Action::Report, Some(_), _) => Err("the action report takes no container".into()),
            (action, None, _) if action != Action::Report => Err(format!("the action {action} needs a container")),
            (action, _, Some(_)) if action != Action::Logs => Err(format!("the action {action} takes no lines")),
            (_, _, Some(lines)) if !(1..=MAX_LOG_LINES).contains(&lines) => {
                Err(format!("lines is from 1 to {MAX_LOG_LINES}"))
            }
            _ => Ok(()),
        }
    }
}

impl ContainerName {
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl TryFrom<String> for ContainerName {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        if text::is_plain(&text, b"_.-")
            && text.len() <= 128
            && text.starts_with(|first: char| first.is_ascii_alphanumeric())
        {
            return Ok(Self(text));
        }
        Err("a container's name is 1 to 128 letters, digits, '_', '.' or '-', starting with a letter or digit")
    }
}

/// The end of a log, within the limit.
pub fn log_tail(log: &str) -> &str {
    let earliest = log.len().saturating_sub(MAX_LOG_BYTES);
    (earliest..log.len()).find_map(|start| log.get(start..)).unwrap_or_default()
}

#[cfg(test)]
mod tests;
