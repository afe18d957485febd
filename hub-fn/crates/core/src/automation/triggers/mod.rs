//! Triggers: the types of event, and which of them a caller may use.

pub mod schema;

use std::sync::LazyLock;

use cairn_model::{ApiError, ApiResult, Caller, Identity, Reach, TriggerRef, alerts};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

#[derive(Clone, Serialize, Deserialize, JsonSchema)]
pub struct Trigger {
    #[serde(rename = "ref")]
    pub name: TriggerRef,
    pub description: Option<String>,
    /// A JSON Schema that each event's payload must fit.
    pub payload_schema: Option<Map<String, Value>>,
    pub built_in: bool,
}

pub static BUILT_IN: LazyLock<[Trigger; 6]> = LazyLock::new(|| {
    use alerts::Event::*;
    [
        (TriggerRef::timer(), "A rule's interval or cron time has come. `cairn-agent sensor` raises it."),
        (TriggerRef::of_alert(Raised), "An alert was raised."),
        (TriggerRef::of_alert(Escalated), "An alert went from warning to critical."),
        (TriggerRef::of_alert(Reminder), "An alert is still open, and not acknowledged."),
        (TriggerRef::of_alert(Flapping), "An alert keeps coming and going."),
        (TriggerRef::of_alert(Resolved), "An alert has ended."),
    ]
    .map(|(name, description)| Trigger {
        name,
        description: Some(description.into()),
        payload_schema: None,
        built_in: true,
    })
});

/// Which triggers, automations and events a caller may see, once the route's guard has admitted it.
pub struct Visibility {
    /// A sensor's triggers. `None` for any other caller, who may use them all.
    types: Option<Vec<String>>,
    pub reach: Reach,
    /// Whether the caller is shown the secrets in automations.
    pub has_secrets: bool,
}

impl Visibility {
    pub fn of(caller: &Caller) -> Self {
        let (types, reach) = match &caller.identity {
            Identity::Account(account) => (account.trigger_types(), Reach::FLEET),
            _ => (None, caller.reach.clone()),
        };
        Self { types, reach, has_secrets: caller.sees_rules_secrets() }
    }

    pub fn is_sensor(&self) -> bool {
        self.types.is_some()
    }

    pub fn covers(&self, trigger: &str) -> bool {
        self.types.as_ref().is_none_or(|types| types.iter().any(|name| name == trigger))
    }

    /// The refusal is the same whether or not the trigger exists.
    pub fn check(&self, trigger: &str) -> ApiResult<()> {
        let message = || format!("{trigger:?} is not in this sensor's list metadata.trigger_types");
        self.covers(trigger).then_some(()).ok_or_else(|| ApiError::insufficient(message()))
    }
}
