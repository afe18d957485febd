//! Whether a host is as its desired state says, now. The API, the CLI and the pages all give this one answer.

use cairn_model::host::desired::Current;
use cairn_protocol::{
    orders::{ItemState, UPDATE_ITEM},
    report::Report,
};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::telemetry::reports::freshness::NotCurrent;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Convergence {
    pub state: State,
    /// Why, in words. It may quote the host.
    pub message: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
#[schemars(rename = "ConvergenceState")]
pub enum State {
    /// The agent that is the host's now has not reported: the host is new, was taken over, or has a new token.
    WaitingForAgent,
    /// Its last report is too old to go by.
    NotReporting,
    NoneGiven,
    /// Its agent's own settings let it manage nothing.
    NotManaged,
    /// The agent holds another generation or epoch.
    NotFetched,
    Converged,
    Working,
    Undone,
    PendingSignature,
    Refused,
    Failed,
    Held,
    #[serde(other)]
    Unknown,
}

impl Convergence {
    pub fn of(current: Option<&Current>, report: Option<&Report>, not_current: Option<NotCurrent>) -> Self {
        let (state, message) = match (not_current, current) {
            (Some(not_current), _) if not_current.is_waiting_for_agent() => {
                (State::WaitingForAgent, not_current.words())
            }
            (Some(not_current @ NotCurrent::Silent(_)), _) => (State::NotReporting, not_current.words()),
            (Some(not_current), _) => (State::Unknown, not_current.words()),
            (None, None) => (State::NoneGiven, "the host has not been given a desired state".into()),
            (None, Some(current)) => as_reported(current, report),
        };
        Self { state, message }
    }
}

fn as_reported(current: &Current, report: Option<&Report>) -> (State, String) {
    let generation = current.stamp.generation;
    let Some((report, account)) = report.and_then(|report| Some((report, report.management.as_ref()?))) else {
        return (State::NotManaged, "its agent's own settings let it manage nothing".into());
    };
    if account.desired.as_ref() != Some(&current.stamp) {
        return (State::NotFetched, format!("the agent has not reported on generation {generation} yet"));
    }
    // An agent version that is set for a tag or a customer is not part of the desired state.
    let items = account.items.iter().filter(|it| it.item != UPDATE_ITEM || current.agent_version.is_some());
    // An item can drift after its generation has converged, so items are checked before the generation.
    if let Some(worst) = items.rev().max_by_key(|it| it.state).filter(|it| it.state != ItemState::Converged) {
        let cause = Some(&worst.message).filter(|it| !it.is_empty()).map(|it| format!(": {it}")).unwrap_or_default();
        return (worst.state.into(), format!("{}{cause}", worst.item));
    }
    // An agent that has just started remembers the generation that it converged to, but has not inspected the host yet.
    let has_looked = account.blocked.is_some() && (report.recovery.is_none() || report.storage_targets.is_some());
    match account.problems.first() {
        Some(problem) if !has_looked => (State::Unknown, problem.clone()),
        None if !has_looked => (State::Working, "the agent has not looked at everything yet".into()),
        _ if report.is_restoring() => (State::Working, "the agent is restoring the host".into()),
        _ if account.converged_generation != Some(generation) => {
            (State::Working, format!("the agent has not finished with generation {generation}"))
        }
        _ => (State::Converged, format!("the host is as generation {generation} says")),
    }
}

impl State {
    /// Whether the agent's items are about the state in force, and recent.
    pub fn has_current_items(self) -> bool {
        !matches!(self, Self::WaitingForAgent | Self::NotReporting | Self::NotFetched)
    }

    /// Whether nothing will change until someone edits the state or acts on the host.
    pub fn is_final(self) -> bool {
        matches!(self, Self::Converged | Self::NoneGiven | Self::NotManaged | Self::Undone | Self::Refused | Self::Held)
    }

    pub fn words(self) -> &'static str {
        match self {
            Self::WaitingForAgent => "waiting for the agent",
            Self::NotReporting => "not reporting",
            Self::NoneGiven => "none given",
            Self::NotManaged => "not managed",
            Self::NotFetched => "not fetched yet",
            Self::Converged => "converged",
            Self::Working => "working",
            Self::Undone => "undone on the host",
            Self::PendingSignature => "needs a signature",
            Self::Refused => "refused",
            Self::Failed => "failed",
            Self::Held => "held: its data is missing",
            Self::Unknown => "unknown",
        }
    }
}

impl From<ItemState> for State {
    fn from(state: ItemState) -> Self {
        match state {
            ItemState::Converged => Self::Converged,
            ItemState::Working => Self::Working,
            ItemState::Undone => Self::Undone,
            ItemState::PendingSignature => Self::PendingSignature,
            ItemState::Refused => Self::Refused,
            ItemState::Failed => Self::Failed,
            ItemState::Held => Self::Held,
            ItemState::Unknown => Self::Unknown,
        }
    }
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;

    #[test]
    fn converged_is_said_only_of_the_state_in_force_with_every_item_seen_to_be_in_order() {
        let stamp = json!({"epoch": "e", "generation": 2, "revision": "r"});
        let current = serde_json::from_value(json!({"stamp": stamp, "agent": {}, "revisions": []})).unwrap();
        let items = ["guest a", "guest b", UPDATE_ITEM].map(|item| json!({"item": item, "state": "converged"}));
        let sound = json!({
            "management": {"desired": stamp, "converged_generation": 2, "items": items, "blocked": []},
            "recovery": {"restoring": false}, "storage_targets": [],
        });
        for (pointer, value, expected) in [
            ("/management/items/2/state", json!("refused"), State::Converged),
            ("/management", Value::Null, State::NotManaged),
            ("/management/desired", Value::Null, State::NotFetched),
            ("/management/desired/generation", json!(1), State::NotFetched),
            ("/management/desired/epoch", json!("older"), State::NotFetched),
            ("/management/desired/revision", json!("other"), State::NotFetched),
            ("/management/converged_generation", json!(1), State::Working),
            ("/management/blocked", Value::Null, State::Working),
            ("/storage_targets", Value::Null, State::Working),
            ("/recovery/restoring", json!(true), State::Working),
            ("/management/items/0/state", json!("failed"), State::Failed),
            ("/management/items/1/state", json!("held"), State::Held),
            ("/management/items/1/state", json!("undone"), State::Undone),
            ("/management/items/0/state", json!("newer"), State::Unknown),
        ] {
            let mut report = sound.clone();
            *report.pointer_mut(pointer).unwrap() = value;
            let report = serde_json::from_value(report).unwrap();
            assert_eq!(Convergence::of(Some(&current), Some(&report), None).state, expected, "{pointer}");
        }
    }
}
