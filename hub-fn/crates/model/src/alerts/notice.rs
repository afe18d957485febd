//! What the alerts hand to the notifications: one thing that somebody should be told.

use cairn_protocol::Timestamp;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::Kind;
use crate::ids::HostId;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Severity {
    Warning,
    Critical,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
#[schemars(rename = "AlertEvent")]
pub enum Event {
    Raised,
    /// From warning to critical.
    Escalated,
    /// The alert is still open, and nobody has acknowledged it.
    Reminder,
    /// It keeps coming and going. Nothing more is said until it settles.
    Flapping,
    Resolved,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Notice {
    /// Stays the same if the notice is enqueued again after a crash.
    pub id: String,
    pub alert_id: String,
    pub at: Timestamp,
    pub event: Event,
    pub kind: Kind,
    pub severity: Severity,
    pub host: Option<HostId>,
    /// The disk, sensor, unit, container, guest, backup target or token. A host chose this text: it is untrusted.
    pub subject: Option<String>,
    pub value: Option<f64>,
    /// When the trouble began.
    pub since: Timestamp,
    /// One line of technical English, without the host's name. Untrusted, as it quotes the subject.
    pub summary: String,
    /// What earlier notices of this alert said. A channel hears of the recovery only if its filters match one.
    pub announced: Vec<(Kind, Severity)>,
    /// More hosts are about to fail in the same way. Waiting until then makes one message of them all.
    pub hold_until: Option<Timestamp>,
}

impl Notice {
    /// What a webhook's receiver and an event's payload are told of it.
    pub fn public(&self) -> Value {
        let Self { alert_id, at, event, kind, severity, host, subject, value, since, summary, .. } = self;
        json!({
            "alert_id": alert_id, "at": at, "event": event, "kind": kind, "severity": severity, "host": host,
            "customer": host.as_ref().map(HostId::customer), "subject": subject, "value": value, "since": since,
            "summary": summary,
        })
    }
}
