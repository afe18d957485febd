//! Executions: one run of a named action on one host, because a rule matched an event.
//!
//! Each has a record of its own, which decides everything. Its host's record holds a copy of those that are open, so
//! that delivery costs no request.

pub mod api;
mod create;
mod id;
pub mod listing;
mod queue;
pub mod running;
mod view;

use cairn_protocol::action::Order;
use cairn_protocol::{Timestamp, action};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::Value;

pub use create::{NewExecution, create};
pub use id::ExecutionId;
pub use queue::Queue;
pub use view::ExecutionView;

use crate::{
    access::{keyring::Sealed, secrets::Digest},
    api::fields::checked_text,
    hosts::{Host, HostId},
    hub::Hub,
    keys::KeyNames,
    store::{Key, StoreError, StoreResult, Unknown},
};

const PREFIX: &str = "executions/";
/// Past its time-out, for the agent's report to arrive.
const REPORT_GRACE_SECONDS: i64 = 300;

checked_text! {
    ActionName,
    schema: {"pattern": "^[A-Za-z0-9][A-Za-z0-9_.-]{0,63}$"},
    rule: action::NAME_RULE,
    check: action::is_name
}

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
    event: String,
    rule: String,
    rule_name: String,
    pub host: HostId,
    /// These two are the host's, and keep the execution from a namesake and from a machine that takes the host over.
    incarnation: Option<String>,
    restored_at: Option<Timestamp>,
    pub action: ActionName,
    /// JSON, as the exact text that is signed and that the program reads.
    parameters: String,
    /// Those that were secrets in the event's payload.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    secret_parameters: Vec<String>,
    pub keys: KeyNames,
    needs_signature: bool,
    status: Status,
    message: Option<String>,
    created_at: Timestamp,
    /// It cannot start after this.
    expires_at: Timestamp,
    run: Option<Run>,
    finished_at: Option<Timestamp>,
    result: Value,
    report: Option<Report>,
    #[serde(flatten)]
    unknown: Unknown,
}

#[derive(Clone, Serialize, Deserialize)]
struct Run {
    attempt: String,
    token: Digest,
    started_at: Timestamp,
    deadline: Timestamp,
    #[serde(flatten)]
    unknown: Unknown,
}

/// What the agent saw.
#[derive(Clone, Serialize, Deserialize)]
struct Report {
    exit_code: Option<i32>,
    /// Sealed, as it may hold secrets that nobody knew to mask.
    output: Sealed,
    output_is_cut: bool,
    #[serde(flatten)]
    unknown: Unknown,
}

impl Execution {
    /// Time ends an execution without a write.
    fn status_at(&self, now: Timestamp) -> Status {
        match self.lapses_at().filter(|at| *at <= now) {
            Some(_) if self.status == Status::Waiting => Status::Expired,
            Some(_) => Status::TimedOut,
            None => self.status,
        }
    }

    fn lapses_at(&self) -> Option<Timestamp> {
        let reported_by = self.run.as_ref().map(|run| run.deadline.plus_seconds(REPORT_GRACE_SECONDS));
        self.status.is_open().then(|| reported_by.unwrap_or(self.expires_at))
    }

    fn order(&self) -> Order {
        Order { id: self.id.to_string(), action: self.action.to_string(), parameters: self.parameters.clone() }
    }

    fn is_for(&self, host: &Host) -> bool {
        host.is_live()
            && host.id == self.host
            && self.incarnation.as_ref() == Some(&host.incarnation)
            && self.restored_at == host.restored_at
    }

    fn end(&mut self, status: Status, message: &str, now: Timestamp) {
        (self.status, self.message, self.finished_at) = (status, Some(message.into()), Some(now));
    }
}

fn key(id: &ExecutionId) -> Key<Execution> {
    Key::new(format!("{PREFIX}{id}.json"))
}

/// Deletes those of events from before `cutoff`.
pub async fn expire(hub: &Hub, cutoff: Timestamp) -> StoreResult<()> {
    let after = format!("{PREFIX}{}", id::first_before(cutoff));
    let now = hub.clock.now();
    for old in hub.records.list_range(PREFIX, Some(&after), None).await? {
        // While it could still start, its record is what keeps it from being made again.
        let stored = hub.records.read(&Key::<Execution>::new(&old.key)).await;
        match stored {
            Ok(Some(execution)) if now < execution.expires_at || execution.status_at(now).is_open() => {}
            Ok(_) | Err(StoreError::Corrupt { .. }) => hub.records.store().delete(&old.key).await?,
            Err(error) => return Err(error),
        }
    }
    Ok(())
}
