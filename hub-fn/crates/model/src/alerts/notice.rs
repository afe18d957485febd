//! What the alerts hand to the notifications: one thing that somebody should be told.

use cairn_protocol::Timestamp;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::{Kind, sentence};
use crate::{ids::HostId, keyring::Sealed};

const MAX_DETAILS: usize = 10;
const MAX_DETAIL_CHARS: usize = 200;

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
    /// It has ended, and nothing has recovered. This is only for services that hold an incident open.
    #[schemars(skip)]
    Withdrawn,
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
    /// Lines that tell the cause, such as the top processes: plain, untrusted text. They are for operators, so neither
    /// customers nor events get them.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub details: Vec<String>,
    /// A container's last log lines. They can hold secrets, so they join `details` only as a message is made.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(skip)]
    pub log: Option<Sealed>,
    /// What earlier notices of this alert said. A channel hears of the recovery only if its filters match one.
    pub announced: Vec<(Kind, Severity)>,
    /// More hosts are about to fail in the same way. Waiting until then makes one message of them all.
    pub hold_until: Option<Timestamp>,
}

/// At most ten lines of 200 characters, with nothing in them that could start a line or drive a terminal.
pub fn bounded_details(lines: impl IntoIterator<Item = String>) -> Vec<String> {
    let bounded = |line: String| cairn_protocol::text::one_line(&format!("{line:.MAX_DETAIL_CHARS$}"));
    lines.into_iter().take(MAX_DETAILS).map(bounded).collect()
}

impl Notice {
    /// The summary with the host's name in it: "jellyfin on nas was killed for lack of memory". Untrusted.
    pub fn sentence(&self) -> String {
        match &self.host {
            Some(host) => sentence::with_host(&self.summary, self.subject.as_deref(), &host.to_string()),
            None => self.summary.clone(),
        }
    }

    /// The same, with the host called by another name.
    pub fn sentence_about(&self, host: &str) -> String {
        sentence::with_host(&self.summary, self.subject.as_deref(), host)
    }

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
