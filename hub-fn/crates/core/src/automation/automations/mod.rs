//! Automations: what to do when an event of some trigger arrives. The API and the manual call them rules.
//!
//! An event keeps a copy of each automation that it matched, so an edit does not affect work that has begun.

pub mod api;
mod condition;
pub mod registry;
pub mod request;
mod review;

use std::collections::BTreeMap;

use cairn_model::{
    ActionName, Bounded, HostId, KeyNames, Label, Note, Reach, RecordId, Tag, TriggerRef,
    hidden::{hide_in_members, hide_in_text, hide_named, hide_secrets},
};
use cairn_protocol::Timestamp;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use crate::automation::triggers::Visibility;

pub use condition::{Comparison, Condition, PayloadPath};

pub type PerMinute = Bounded<1, 600>;

#[derive(Clone, Serialize, Deserialize, JsonSchema)]
#[schemars(rename = "Rule")]
pub struct Automation {
    pub id: RecordId,
    pub name: Label,
    pub enabled: bool,
    pub trigger_type: TriggerRef,
    /// For the trigger's sensor to read.
    pub trigger_params: Option<Map<String, Value>>,
    /// All must hold.
    #[serde(deserialize_with = "condition::stored")]
    pub conditions: Vec<Condition>,
    /// A rule has this or `action`.
    pub notify: Option<Notify>,
    pub action: Option<Action>,
    /// Events beyond this are stored, and the rule does nothing about them.
    pub max_per_minute: PerMinute,
    pub created_at: Timestamp,
    pub updated_at: Timestamp,
}

#[derive(Clone, Serialize, Deserialize, JsonSchema)]
#[schemars(rename = "RuleNotify")]
pub struct Notify {
    pub channel: RecordId,
    /// `{path}` stands for that part of the payload. Null sends the payload itself.
    pub message: Option<Note>,
}

#[derive(Clone, Serialize, Deserialize, JsonSchema)]
#[schemars(rename = "RuleAction")]
pub struct Action {
    /// As the agent's own config declares it.
    pub name: ActionName,
    pub host: Option<HostId>,
    /// Of `host`, when the rule was given it. A later host of that name is not the rule's.
    pub incarnation: Option<String>,
    pub tag: Option<Tag>,
    /// Run it on the host that the alert is about.
    pub alert_host: bool,
    /// Whose hosts it may run on. Null is everyone's.
    pub customers: Reach,
    pub parameters: Map<String, Value>,
    /// Parameters that are taken from the payload. One that it lacks keeps its value in `parameters`.
    pub parameters_from: BTreeMap<String, PayloadPath>,
    /// The keys that its executions may read.
    pub keys: KeyNames,
}

impl Automation {
    fn shown_to(mut self, visibility: &Visibility) -> Self {
        if visibility.has_secrets {
            return self;
        }
        self.trigger_params.iter_mut().filter(|_| !visibility.is_sensor()).for_each(hide_in_members);
        self.conditions.iter_mut().for_each(|each| hide_named(each.path.as_str(), &mut each.value));
        self.action.iter_mut().for_each(|action| hide_in_members(&mut action.parameters));
        if let Some(notify) = &mut self.notify {
            notify.message = notify.message.take().and_then(|message| {
                let mut text = message.to_string();
                hide_in_text(&mut text);
                text.try_into().ok()
            });
        }
        self
    }

    pub fn matches(&self, trigger: &TriggerRef, payload: &Value) -> bool {
        self.enabled && self.trigger_type == *trigger && self.conditions.iter().all(|each| each.holds(payload))
    }
}

impl Action {
    /// A caller who is limited to some customers sees only automations whose action stays on those customers' hosts.
    pub fn is_within(action: Option<&Self>, reach: &Reach) -> bool {
        let customers = action.and_then(|action| action.customers.only());
        reach.only().is_none() || customers.is_some_and(|customers| customers.iter().all(|id| reach.covers(id)))
    }

    /// The parameters that are filled from a secret in the payload. They must stay hidden under their new names.
    pub fn secret_parameters(&self, payload: &Value) -> Vec<String> {
        let shown = |value: &Value| {
            let mut value = value.clone();
            hide_secrets(&mut value);
            value
        };
        let shown_payload = shown(payload);
        let is_secret = |path: &PayloadPath| path.find(payload).map(shown).as_ref() != path.find(&shown_payload);
        self.parameters_from.iter().filter(|(_, path)| is_secret(path)).map(|(name, _)| name.clone()).collect()
    }

    /// Fails with the path of a parameter that has no value.
    pub fn parameters_for(&self, payload: &Value) -> Result<Map<String, Value>, &PayloadPath> {
        let mut parameters = self.parameters.clone();
        for (name, path) in &self.parameters_from {
            let value = path.find(payload).or(self.parameters.get(name)).ok_or(path)?;
            parameters.insert(name.clone(), value.clone());
        }
        Ok(parameters)
    }
}
