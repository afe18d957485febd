//! A desired state as an operator sends it.

use cairn_model::{ApiError, ApiResult, hidden::HIDDEN};
use cairn_protocol::desired::{AgentSettings, Desired, Guest, Storage, Tunnel, Versions};
use schemars::{JsonSchema, SchemaGenerator};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::revision::take_secrets;
use crate::platform::api::{Input, InputShape, body};

/// The placeholder that every secret reads as. Sending it back keeps the stored secret.
pub const UNCHANGED: &str = "(unchanged)";

#[derive(Serialize)]
pub struct Document {
    #[serde(flatten)]
    pub state: Desired,
    /// The generation that the sender edited.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub desired_generation: Option<u64>,
}

// `Desired` is spelled out, since a flattened struct can neither refuse an unknown field nor say where a fault is.
#[derive(Default, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
#[schemars(rename = "DesiredDocument")]
struct Fields {
    guests: Vec<Guest>,
    storage: Vec<Storage>,
    versions: Versions,
    tunnel: Option<Tunnel>,
    agent: AgentSettings,
    /// Given, it must be the current one.
    desired_generation: Option<u64>,
    /// Ignored, so that an answer can be sent back.
    #[serde(rename = "changes")]
    _changes: Value,
    /// Ignored too.
    #[serde(rename = "warnings")]
    _warnings: Value,
}

impl Input for Document {
    fn parse(_: &str, bytes: &[u8]) -> ApiResult<Self> {
        // A file that failed to load must not replace a host's state, and its secrets.
        if str::from_utf8(bytes).is_ok_and(|text| cairn_protocol::text::trim(text).is_empty()) {
            return Err(ApiError::invalid(r#"the body is empty; for a host with no guests, send {"guests": []}"#));
        }
        let fields = body::parse_json(bytes).map_err(|mut error| {
            error.message = without_values(&error.message);
            error
        })?;
        let Fields { guests, storage, versions, tunnel, agent, desired_generation, .. } = fields;
        Ok(Self { state: Desired { guests, storage, versions, tunnel, agent }, desired_generation })
    }

    fn shape(schemas: &mut SchemaGenerator) -> InputShape {
        InputShape::Body(schemas.subschema_for::<Fields>())
    }
}

impl Document {
    /// The requested state, with each placeholder replaced by the secret from `current`.
    pub(super) fn resolve(&self, current: &Desired) -> ApiResult<Desired> {
        // Validate first, since the errors below quote names.
        self.state.check().map_err(ApiError::invalid)?;
        for guest in &self.state.guests {
            if let Some((name, _)) = guest.env.iter().find(|(_, value)| *value == UNCHANGED) {
                let path = format!("guests.{}.env.{name}", guest.name);
                return Err(ApiError::invalid(format!("{path}: {UNCHANGED} stands only for a secret; give the value")));
            }
            if let Some((name, _)) = guest.env.iter().find(|(_, value)| value.contains(HIDDEN)) {
                let (path, advice) = (format!("guests.{}.env.{name}", guest.name), "read the state with desired:write");
                return Err(ApiError::invalid(format!("{path} has {HIDDEN} in place of its value: {advice}")));
            }
        }
        let (mut state, mut stored) = (self.state.clone(), take_secrets(&mut current.clone()));
        for (path, secret) in state.secrets_mut().into_iter().filter(|(_, secret)| secret.expose() == UNCHANGED) {
            let unknown = || ApiError::invalid(format!("{path} is {UNCHANGED}, but no value is stored for it"));
            *secret = stored.remove(&path).ok_or_else(unknown)?;
        }
        state.check().map_err(ApiError::invalid)?;
        Ok(state)
    }
}

/// Removes values from a parse error. The parser quotes what it did not expect, and that may be a misplaced secret.
fn without_values(message: &str) -> String {
    let faults = [": invalid type: ", ": invalid value: ", ": unknown field ", ": unknown variant "];
    let found = faults.into_iter().filter_map(|fault| Some((message.find(fault)?, fault))).min();
    let (Some((at, fault)), Some((_, expected))) = (found, message.rsplit_once(", expected ")) else {
        return message.to_owned();
    };
    let kind = message[at + fault.len()..].split(['`', '"', ',']).next().unwrap_or_default();
    // What was meant for a value may have become a key: `{KEY=value}` in YAML, or a token without its `token:`.
    let path = match message[..at].split('=').next().unwrap_or_default() {
        path if path.starts_with("tunnel.") && path != "tunnel.token" => "tunnel",
        path => path,
    };
    format!("{path}{}, expected {expected}", format!("{fault}{kind}").trim_end())
}
