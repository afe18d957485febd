//! Automations as requests give them, and their validation.

use std::collections::BTreeMap;

use cairn_model::{
    ActionName, ApiError, ApiResult, CustomerId, Given, HostId, KeyNames, Label, Note, Reach, RecordId, Scope, Tag,
    TriggerRef,
    hidden::{HIDDEN, has_hidden},
};
use cairn_protocol::{duration, timer::Timer};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};

use super::{Action, Automation, Condition, Notify, PayloadPath, PerMinute};
use crate::{
    monitor::{names, notify},
    platform::{Call, customers::Zone},
};

const MAX_CONDITIONS: usize = 16;
/// Every automation is read for every event.
const MAX_BYTES: usize = 8192;
const DEFAULT_PER_MINUTE: u32 = 60;

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(rename = "NewEventRule")]
pub struct NewAutomation {
    pub name: Label,
    /// True by default.
    pub enabled: Option<bool>,
    pub trigger_type: TriggerRef,
    /// For `core.timer`: `{"every_seconds": 60}`, or `{"cron": "0 3 * * *", "timezone": "Europe/Budapest"}`.
    pub trigger_params: Option<Map<String, Value>>,
    #[serde(default)]
    pub conditions: Vec<Condition>,
    /// Give this or `action`.
    pub notify: Option<NewNotify>,
    pub action: Option<NewAction>,
    /// 60 by default.
    pub max_per_minute: Option<PerMinute>,
    /// For a tag, a host or a field that nothing has: true accepts it, and false refuses it. By default it is refused if
    /// it looks misspelt.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub allow_unmatched: Option<bool>,
}

/// A field that is given is replaced whole. Giving `notify` removes `action`, and the other way round.
#[serde_with::apply(Given => #[serde(skip_serializing_if = "Given::is_absent")])]
#[derive(Default, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
#[schemars(rename = "RulePatch")]
pub struct AutomationPatch {
    pub name: Given<Label>,
    pub enabled: Given<bool>,
    pub trigger_type: Given<TriggerRef>,
    pub trigger_params: Given<Option<Map<String, Value>>>,
    pub conditions: Given<Vec<Condition>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub notify: Option<NewNotify>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub action: Option<NewAction>,
    pub max_per_minute: Given<PerMinute>,
    /// For a tag, a host or a field that nothing has: true accepts it, and false refuses it. By default it is refused if
    /// it looks misspelt.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub allow_unmatched: Option<bool>,
}

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct NewNotify {
    pub channel: RecordId,
    /// `{path}` stands for that part of the payload.
    pub message: Option<Note>,
}

/// Give one of `host`, `tag` and `alert_host`.
#[serde_with::skip_serializing_none]
#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct NewAction {
    pub name: ActionName,
    pub host: Option<HostId>,
    /// With `host`: refuse unless the host is still this incarnation.
    pub incarnation: Option<String>,
    pub tag: Option<Tag>,
    #[serde(default)]
    pub alert_host: bool,
    /// Whose hosts a tag or an alert may choose: `["default"]` if it is left out, and everyone's if it is null.
    #[serde(default, skip_serializing_if = "Given::is_absent")]
    pub customers: Given<Reach>,
    #[serde(default)]
    pub parameters: Map<String, Value>,
    #[serde(default)]
    pub parameters_from: BTreeMap<String, PayloadPath>,
    #[serde(default)]
    pub keys: KeyNames,
}

/// What an automation does, after checking that its channel or host exists.
pub struct Effect(Option<Notify>, Option<Action>);

impl NewAutomation {
    pub async fn into_automation(self, call: &Call) -> ApiResult<Automation> {
        let Effect(notify, action) = Effect::of(call, self.notify, self.action).await?;
        let mut automation = Automation {
            id: RecordId::random(&*call.hub.entropy),
            name: self.name,
            enabled: self.enabled.unwrap_or(true),
            trigger_type: self.trigger_type,
            trigger_params: self.trigger_params,
            conditions: self.conditions,
            notify,
            action,
            max_per_minute: self.max_per_minute.unwrap_or(PerMinute::clamped(DEFAULT_PER_MINUTE)),
            created_at: call.now,
            updated_at: call.now,
        };
        count_interval(&mut automation);
        check(&automation).map(|()| automation)
    }
}

impl AutomationPatch {
    pub async fn resolve_effect(&mut self, call: &Call) -> ApiResult<Effect> {
        Effect::of(call, self.notify.take(), self.action.take()).await
    }

    pub fn apply(&self, Effect(notify, action): &Effect, automation: &mut Automation) -> ApiResult<()> {
        self.name.apply_to(&mut automation.name);
        self.enabled.apply_to(&mut automation.enabled);
        self.trigger_type.apply_to(&mut automation.trigger_type);
        self.trigger_params.apply_to(&mut automation.trigger_params);
        self.conditions.apply_to(&mut automation.conditions);
        self.max_per_minute.apply_to(&mut automation.max_per_minute);
        if let Some((old, new)) = automation.action.as_ref().zip(action.as_ref())
            && old.host == new.host
            && old.incarnation != new.incarnation
        {
            return Err(replaced());
        }
        if notify.is_some() || action.is_some() {
            (automation.notify, automation.action) = (notify.clone(), action.clone());
        }
        count_interval(automation);
        check(automation)
    }
}

impl Effect {
    async fn of(call: &Call, notify: Option<NewNotify>, action: Option<NewAction>) -> ApiResult<Self> {
        Ok(match (notify, action) {
            (Some(_), Some(_)) => return Err(ApiError::invalid("give notify or action, not both")),
            (Some(NewNotify { channel, message }), None) => {
                if !notify::has_channel(&call.hub, &channel).await? {
                    return Err(ApiError::not_found("channel"));
                }
                Self(Some(Notify { channel, message }), None)
            }
            (None, Some(action)) => Self(None, Some(action.resolve(call).await?)),
            (None, None) => Self(None, None),
        })
    }
}

impl NewAction {
    async fn resolve(self, call: &Call) -> ApiResult<Action> {
        if [self.host.is_some(), self.tag.is_some(), self.alert_host].into_iter().filter(|given| *given).count() != 1 {
            return Err(ApiError::invalid("action: give just one of host, tag and alert_host"));
        }
        let host = match &self.host {
            Some(id) => Some(names::host(call, id).await?),
            None => None,
        };
        if host.as_ref().zip(self.incarnation).is_some_and(|(host, expected)| host.incarnation != expected) {
            return Err(replaced());
        }
        // An action can reveal its keys, so naming them needs the scope that reads them.
        if !self.keys.is_empty() && !call.caller.holds(Scope::SettingsWrite) {
            return Err(ApiError::insufficient("naming keys in an action needs the scope settings:write as well"));
        }
        // Customers' own operators set their hosts' tags, so a tag covers other customers only if the request says so.
        let customers = match &host {
            Some(host) => Reach::one(host.id.customer().clone()),
            None => self.customers.0.unwrap_or_else(|| Reach::one(CustomerId::default())),
        };
        if customers.only().is_some_and(<[_]>::is_empty) {
            return Err(ApiError::invalid("action: customers is empty: name at least one, or give null for all"));
        }
        for id in customers.only().unwrap_or_default() {
            names::customer(call, id).await?;
        }
        let (host, incarnation) = host.map(|host| (host.id, host.incarnation)).unzip();
        let Self { name, tag, alert_host, parameters, parameters_from, keys, .. } = self;
        Ok(Action { name, host, incarnation, tag, alert_host, customers, parameters, parameters_from, keys })
    }
}

fn replaced() -> ApiError {
    ApiError::conflict("host_replaced", "the rule's host was deleted: for the new host of that name, make a new rule")
}

fn check(automation: &Automation) -> ApiResult<()> {
    if automation.notify.is_none() && automation.action.is_none() {
        return Err(ApiError::invalid("a rule needs notify or action"));
    }
    if automation.action.as_ref().is_some_and(|action| action.alert_host) && !automation.trigger_type.is_of_alerts() {
        return Err(ApiError::invalid("action: alert_host is only for the triggers of alerts"));
    }
    if automation.conditions.len() > MAX_CONDITIONS {
        return Err(ApiError::invalid(format!("conditions: the limit is {MAX_CONDITIONS}")));
    }
    for (index, condition) in automation.conditions.iter().enumerate() {
        condition.check().map_err(|fault| ApiError::invalid(format!("conditions[{index}]: {fault}")))?;
    }
    if automation.trigger_type.is_timer() {
        check_timer(automation.trigger_params.clone().unwrap_or_default())
            .map_err(|fault| ApiError::invalid(format!("trigger_params: {fault}")))?;
    }
    if has_hidden(&json!(automation)) {
        return Err(ApiError::invalid(format!("a value is {HIDDEN}, as in a viewer's copy: give the real value")));
    }
    if json!(automation).to_string().len() > MAX_BYTES {
        return Err(ApiError::invalid("the rule is over the limit of 8 KiB"));
    }
    Ok(())
}

/// Stores a timer's `"every_seconds": "5m"` as 300, since every sensor reads a number.
fn count_interval(automation: &mut Automation) {
    let params = automation.trigger_params.as_mut().filter(|_| automation.trigger_type.is_timer());
    if let Some(interval) = params.and_then(|params| params.get_mut("every_seconds"))
        && let Some(seconds) = interval.as_str().and_then(duration::seconds)
    {
        *interval = seconds.into();
    }
}

fn check_timer(params: Map<String, Value>) -> Result<(), String> {
    let timer = Timer::parse(&params.into())?;
    timer.zone_name().map(str::parse::<Zone>).transpose()?;
    Ok(())
}
