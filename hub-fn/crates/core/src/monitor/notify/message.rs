//! A message, and how an attempt to send it ends. It is stored before its first attempt, and holds no secret.

use cairn_model::{CustomerId, Label, alerts::Severity};
use cairn_protocol::Timestamp;
use serde::{Deserialize, Serialize};

use crate::platform::customers::{Customer, Email, Language, Zone};

#[derive(Clone, Serialize, Deserialize)]
pub struct Message {
    pub id: String,
    pub made_at: Timestamp,
    /// Made only of the hub's own words and checked names.
    pub title: String,
    /// JSON for a webhook, and otherwise text that is escaped and cut for the service.
    pub body: String,
    /// That of the worst notice that is not a recovery.
    pub severity: Option<Severity>,
    pub notices: usize,
    pub customer: Option<CustomerId>,
    pub envelope: Option<Envelope>,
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
    /// For a service that has no place for a title.
    pub fn with_title(&self) -> String {
        format!("{}\n{}", self.title, self.body)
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
}

/// What a failure is due to, which decides what else must wait.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Blame {
    /// No other message would fare better.
    Service,
    /// This recipient cannot take mail just now.
    Recipient,
    /// The service refused this very message.
    Message,
}

impl<T: Into<String>> From<T> for Failure {
    fn from(cause: T) -> Self {
        Self { cause: cause.into(), blame: Blame::Service, retry_after_seconds: None }
    }
}
