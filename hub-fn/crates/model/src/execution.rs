//! An execution's record: one run of a named action on one host.

use crate::{
    access::secrets::Digest,
    host::Host,
    ids::{ActionName, ExecutionId, HostId, KeyNames},
    keyring::Sealed,
    layout::Prefix,
};
use cairn_protocol::{Timestamp, action::Order};
use cairn_store::ObjectKey;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::Value;

pub const PREFIX: &str = Prefix::Executions.as_str();
/// Past its time-out, for the agent's report to arrive.
const REPORT_GRACE_SECONDS: i64 = 300;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
#[schemars(rename = "ExecutionStatus")]
pub enum Status {
    Waiting,
    Running,
    Succeeded,
    Failed,
    TimedOut,
    Refused,
    Cancelled,
    Expired,
}

impl Status {
    pub const ALL: [Self; 8] = [
        Self::Waiting,
        Self::Running,
        Self::Succeeded,
        Self::Failed,
        Self::TimedOut,
        Self::Refused,
        Self::Cancelled,
        Self::Expired,
    ];

    pub fn is_open(self) -> bool {
        matches!(self, Self::Waiting | Self::Running)
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Waiting => "waiting",
            Self::Running => "running",
            Self::Succeeded => "succeeded",
            Self::Failed => "failed",
            Self::TimedOut => "timed_out",
            Self::Refused => "refused",
            Self::Cancelled => "cancelled",
            Self::Expired => "expired",
        }
    }
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Execution {
    pub id: ExecutionId,
    pub event: String,
    #[serde(rename = "rule")]
    pub automation: String,
    #[serde(rename = "rule_name")]
    pub automation_name: String,
    pub host: HostId,
    /// These two are the host's, and keep the execution from a namesake and from a machine that takes the host over.
    pub incarnation: Option<String>,
    pub restored_at: Option<Timestamp>,
    pub action: ActionName,
    /// JSON, as the exact text that is signed and that the program reads.
    pub parameters: String,
    /// Those that were secrets in the event's payload.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub secret_parameters: Vec<String>,
    pub keys: KeyNames,
    pub needs_signature: bool,
    pub status: Status,
    pub message: Option<String>,
    pub created_at: Timestamp,
    /// It cannot start after this.
    pub expires_at: Timestamp,
    pub run: Option<Run>,
    pub finished_at: Option<Timestamp>,
    pub result: Value,
    pub report: Option<Report>,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Run {
    pub attempt: String,
    pub token: Digest,
    pub started_at: Timestamp,
    pub deadline: Timestamp,
}

/// What the agent saw.
#[derive(Clone, Serialize, Deserialize)]
pub struct Report {
    pub exit_code: Option<i32>,
    /// Sealed, as it may hold secrets that nobody knew to mask.
    pub output: Sealed,
    pub output_is_cut: bool,
}

impl Execution {
    /// Time ends an execution without a write.
    pub fn status_at(&self, now: Timestamp) -> Status {
        match self.lapses_at().filter(|at| *at <= now) {
            Some(_) if self.status == Status::Waiting => Status::Expired,
            Some(_) => Status::TimedOut,
            None => self.status,
        }
    }

    pub fn lapses_at(&self) -> Option<Timestamp> {
        let reported_by = self.run.as_ref().map(|run| run.deadline.plus_seconds(REPORT_GRACE_SECONDS));
        self.status.is_open().then(|| reported_by.unwrap_or(self.expires_at))
    }

    pub fn order(&self) -> Order {
        Order { id: self.id.to_string(), action: self.action.to_string(), parameters: self.parameters.clone() }
    }

    pub fn is_for(&self, host: &Host) -> bool {
        host.is_live()
            && host.id == self.host
            && self.incarnation.as_ref() == Some(&host.incarnation)
            && self.restored_at == host.restored_at
    }

    pub fn end(&mut self, status: Status, message: &str, now: Timestamp) {
        (self.status, self.message, self.finished_at) = (status, Some(message.into()), Some(now));
    }
}

pub fn key(id: &ExecutionId) -> ObjectKey<Execution> {
    ObjectKey::new(format!("{PREFIX}{id}.json"))
}
