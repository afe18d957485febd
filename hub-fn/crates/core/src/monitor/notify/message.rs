//! A message, and how an attempt to send it ends. It is stored before its first attempt, with no secret in the clear.

use cairn_model::{
    CustomerId, Label,
    alerts::{Kind, Severity},
    keyring::Sealed,
};
use cairn_protocol::Timestamp;
use serde::{Deserialize, Serialize};

use super::fields::ChatId;
use crate::platform::customers::{Customer, Email, Language, Zone};

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Message {
    pub id: String,
    pub made_at: Timestamp,
    /// One line, which is not escaped for the service.
    pub title: String,
    /// JSON for a webhook, and otherwise text that is escaped and cut for the service.
    pub body: String,
    /// The body with a container's log lines in it. This is what is sent, if it opens.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub sealed_body: Option<Sealed>,
    /// The page that tells more.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub link: Option<String>,
    /// `None` for a test or an event.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub about: Option<About>,
    /// That of the worst notice that is not a recovery.
    pub severity: Option<Severity>,
    pub notices: usize,
    pub customer: Option<CustomerId>,
    pub envelope: Option<Envelope>,
}

/// The alert of a message's worst notice.
#[derive(Clone, Serialize, Deserialize)]
pub struct About {
    pub alert_id: String,
    pub kind: Kind,
    pub host: Option<String>,
}

/// What a service's priority, icon or colour should say.
#[derive(Clone, Copy, PartialEq)]
pub enum Tone {
    Critical,
    Warning,
    Over,
    Neutral,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Envelope {
    pub from: Email,
    pub from_name: Option<Label>,
    pub to: Vec<Email>,
}

/// A customer as they were when their latest notice came.
#[derive(Clone, Serialize, Deserialize)]
pub struct Recipient {
    pub customer: CustomerId,
    pub email: Email,
    pub language: Language,
    pub time_zone: Zone,
}

impl Recipient {
    pub fn of(customer: &Customer) -> Option<Self> {
        Some(Self {
            customer: customer.id.clone(),
            email: customer.email.clone()?,
            language: customer.language.clone(),
            time_zone: customer.time_zone.clone(),
        })
    }
}

impl Message {
    pub fn tone(&self) -> Tone {
        match (self.severity, &self.about) {
            (Some(Severity::Critical), _) => Tone::Critical,
            (Some(Severity::Warning), _) => Tone::Warning,
            (None, Some(_)) => Tone::Over,
            (None, None) => Tone::Neutral,
        }
    }

    /// For a service that has no place for a link.
    pub fn with_link(&self) -> String {
        self.link.as_ref().map_or_else(|| self.body.clone(), |link| format!("{}\n\n{link}", self.body))
    }

    /// What `sealed_body` is bound to. It is not the id, which changes with a mail's addresses.
    pub fn seal_context(&self) -> String {
        format!("message {}", self.made_at.millis())
    }
}

/// A success may come with a complaint: the mail went, but not to all of its addresses.
pub type Sent = Result<Option<String>, Failure>;

pub const LONGEST_WAIT_SECONDS: i64 = 86_400;

#[derive(Debug)]
pub struct Failure {
    pub cause: String,
    pub blame: Blame,
    pub retry_after_seconds: Option<i64>,
    /// The chat's new id, if it has moved.
    pub moved_to: Option<ChatId>,
}

/// What a failure is due to, which decides what else must wait.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Blame {
    /// No other message would fare better.
    Service,
    /// The same, and it will stay so until someone mends the channel: its token is revoked, or its address is gone.
    Channel,
    /// The message may have arrived, so each further attempt may be one more copy.
    Unconfirmed,
    /// This recipient cannot take mail just now.
    Recipient,
    /// The service refused this very message.
    Message,
}

impl Blame {
    pub fn stops_the_channel(self) -> bool {
        matches!(self, Self::Service | Self::Channel)
    }

    pub fn because(self, cause: impl Into<String>) -> Failure {
        Failure { blame: self, ..Failure::from(cause) }
    }
}

impl<T: Into<String>> From<T> for Failure {
    fn from(cause: T) -> Self {
        Self { cause: cause.into(), blame: Blame::Service, retry_after_seconds: None, moved_to: None }
    }
}
