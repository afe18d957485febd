//! Events. Each is stored before it is acknowledged, together with all that its automations ask for.
//!
//! `plan` and `limits` decide, `log` stores the decision once, and `dispatch` carries it out in steps that are each
//! safe to repeat. So whichever instance finishes an event uses the automations and hosts that were stored with it.

pub mod alerts;
pub mod api;
mod dispatch;
mod limits;
mod log;
mod plan;
#[cfg(test)]
mod tests;
pub mod view;

use cairn_model::{Actor, CustomerId, HostId, Label, Prefix, RecordId, TriggerRef};
use cairn_protocol::Timestamp;
use cairn_store::ObjectKey;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use sha2::{Digest, Sha256};

use crate::automation::automations::{Action, Notify, PerMinute};

pub use dispatch::resume;
pub use limits::forget;
pub use log::expire;
pub(crate) use {limits::Limiter, log::Entry};

/// The longest chain of events that cause each other. An event at this depth sets off no automation.
const MAX_DEPTH: u32 = 5;

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Event {
    #[serde(flatten)]
    facts: Facts,
    matches: Vec<Match>,
}

#[derive(Clone, Serialize, Deserialize, JsonSchema)]
#[schemars(rename = "EventReceipt")]
pub struct Facts {
    pub id: RecordId,
    pub trigger_type: TriggerRef,
    pub payload: Value,
    /// The one rule that it was limited to.
    pub rule_id: Option<RecordId>,
    pub idempotency_key: Option<String>,
    pub source: Actor,
    /// The host that an alert is about.
    pub host: Option<HostId>,
    pub created_at: Timestamp,
    /// The event whose rules led to this one, if that is known.
    pub caused_by: Option<RecordId>,
    /// How many such events lie behind it.
    pub depth: u32,
}

/// An automation as it was when the event matched it, and the outcome.
#[derive(Clone, Serialize, Deserialize)]
struct Match {
    #[serde(rename = "rule_id")]
    automation_id: RecordId,
    #[serde(rename = "rule_name")]
    automation_name: Label,
    max_per_minute: PerMinute,
    notify: Option<Notify>,
    action: Option<Action>,
    targets: Vec<Target>,
    outcome: Outcome,
    reason: Option<String>,
}

#[derive(Clone, Serialize, Deserialize)]
struct Target {
    host: HostId,
    pub incarnation: String,
    /// The execution's id, once it has been created.
    execution: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
#[schemars(rename = "RuleOutcome")]
pub enum Outcome {
    /// The sweep will finish it.
    Pending,
    /// The message is in its channel's queue, or each host has its execution.
    Dispatched,
    RateLimited,
    TooDeep,
    /// It had nobody to tell, no host to run on, or no value for a parameter.
    Skipped,
}

impl Event {
    fn is_pending(&self) -> bool {
        self.matches.iter().any(Match::is_pending)
    }
}

impl Facts {
    fn customer(&self) -> Option<&CustomerId> {
        self.host.as_ref().map(HostId::customer)
    }
}

impl Match {
    fn is_pending(&self) -> bool {
        self.outcome == Outcome::Pending
    }

    fn stop(&mut self, outcome: Outcome, reason: impl Into<String>) {
        (self.outcome, self.reason) = (outcome, Some(reason.into()));
        self.targets.retain(|target| target.execution.is_some());
    }
}

fn key(id: &RecordId) -> ObjectKey<Event> {
    ObjectKey::new(format!("{}records/{id}.json", Prefix::Events))
}

/// Every repeat of an event gets the same id, so the store keeps only the first.
fn id_of(trigger: &TriggerRef, automation: Option<&RecordId>, idempotency_key: &str) -> RecordId {
    RecordId::of_bytes(&Sha256::digest(serde_json::json!([trigger, automation, idempotency_key]).to_string()).into())
}
