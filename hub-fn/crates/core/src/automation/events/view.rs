//! An event as the API shows it.

use cairn_model::{Caller, HostId, Label, Reach, RecordId, Scope, hidden::hide_secrets};
use schemars::JsonSchema;
use serde::Serialize;

use super::{Event, Facts, Match, Outcome};
use crate::automation::{automations::Action, triggers::Visibility};

#[derive(Serialize, JsonSchema)]
#[schemars(rename = "Event")]
pub struct EventView {
    #[serde(flatten)]
    pub facts: Facts,
    /// The rules that matched.
    pub rules: Vec<MatchView>,
}

#[derive(Serialize, JsonSchema)]
#[schemars(rename = "MatchedRule")]
pub struct MatchView {
    pub id: RecordId,
    pub name: Label,
    pub outcome: Outcome,
    /// Why it did nothing, or left some hosts out.
    pub reason: Option<String>,
    pub executions: Vec<TargetView>,
}

#[derive(Serialize, JsonSchema)]
#[schemars(rename = "EventExecution")]
pub struct TargetView {
    /// Null until it has been made.
    pub id: Option<String>,
    pub host: HostId,
}

impl Event {
    pub(super) fn matches_within<'a>(&'a self, reach: &'a Reach) -> impl Iterator<Item = &'a Match> {
        self.matches.iter().filter(|found| Action::is_within(found.action.as_ref(), reach))
    }

    pub(super) fn view(mut self, caller: &Caller) -> EventView {
        let Visibility { reach, has_secrets, .. } = Visibility::of(caller);
        if !has_secrets && !caller.holds_for_fleet(Scope::EventsWrite) {
            hide_secrets(&mut self.facts.payload);
        }
        let view = |found: &Match| {
            let Match { automation_id: id, automation_name: name, outcome, reason, targets, .. } = found.clone();
            let executions = targets.into_iter().map(|it| TargetView { id: it.execution, host: it.host }).collect();
            MatchView { id, name, outcome, reason, executions }
        };
        EventView { rules: self.matches_within(&reach).map(view).collect(), facts: self.facts }
    }
}
