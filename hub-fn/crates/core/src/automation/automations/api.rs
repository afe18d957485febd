//! `/rules`.

use cairn_model::{ApiError, ApiResult, TriggerRef, spelling};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::{
    Action, Automation,
    registry::{self, Registry},
    request::{AutomationPatch, NewAutomation},
    review,
};
use crate::{
    automation::triggers::Visibility,
    monitor::names::Known,
    platform::{
        Call, Created, Json, Limit, List, NoContent, Query, Saved,
        api::paging::{Place, page_of},
        audit::Event,
        quota,
    },
};

const MAX_AUTOMATIONS: usize = 500;

#[derive(Default, Serialize, Deserialize, JsonSchema)]
pub struct Filter {
    pub trigger_type: Option<TriggerRef>,
    pub enabled: Option<bool>,
    /// The `next` of the previous page.
    pub cursor: Option<Place>,
    pub limit: Option<Limit>,
}

pub async fn list(call: Call, Query(filter): Query<Filter>) -> ApiResult<Json<List<Automation>>> {
    let visibility = Visibility::of(&call.caller);
    filter.trigger_type.iter().try_for_each(|name| visibility.check(name.as_str()))?;
    let automations = registry::read(&call.hub).await?.automations.into_iter().filter(|automation| {
        is_seen(automation, &visibility)
            && filter.trigger_type.as_ref().is_none_or(|name| *name == automation.trigger_type)
            && filter.enabled.is_none_or(|enabled| enabled == automation.enabled)
    });
    let automations = automations.map(|automation| automation.shown_to(&visibility));
    let place = |automation: &Automation| Place::new(automation.created_at.millis(), automation.id.as_str());
    Ok(Json(page_of(automations, place, filter.cursor.as_ref(), filter.limit)))
}

pub async fn show(call: Call, (): ()) -> ApiResult<Json<Automation>> {
    let mut registry = registry::read(&call.hub).await?;
    let automation = registry.automations.swap_remove(position(&registry, &call)?);
    let visibility = Visibility::of(&call.caller);
    is_seen(&automation, &visibility)
        .then(|| Json(automation.shown_to(&visibility)))
        .ok_or_else(|| ApiError::not_found("rule"))
}

pub async fn create(call: Call, Json(new): Json<NewAutomation>) -> ApiResult<Created<Saved<Automation>>> {
    let allow_unmatched = new.allow_unmatched;
    let automation = new.into_automation(&call).await?;
    let known = if review::needs_hosts(&automation) { Known::read(&call).await } else { Known::default() };
    let add = |registry: &mut Registry| {
        let remark = check(registry, &automation, &known, allow_unmatched)?;
        quota::check_room(registry.automations.len(), MAX_AUTOMATIONS, "rules")?;
        registry.automations.push(automation.clone());
        Ok((Created(Saved { item: automation.clone(), remark }), event(&call, "rule.create", &automation)))
    };
    registry::edit(&call, add).await
}

pub async fn patch(call: Call, Json(mut patch): Json<AutomationPatch>) -> ApiResult<Json<Saved<Automation>>> {
    // A rule that has come to match nothing can still be renamed or switched off.
    let is_aimed_anew = patch.action.is_some() || !patch.conditions.is_absent() || !patch.trigger_type.is_absent();
    let effect = patch.resolve_effect(&call).await?;
    let known = if is_aimed_anew { Known::read(&call).await } else { Known::default() };
    let change = |registry: &mut Registry| {
        let index = position(registry, &call)?;
        let mut automation = Automation { updated_at: call.now, ..registry.automations[index].clone() };
        patch.apply(&effect, &mut automation)?;
        let remark = if is_aimed_anew { check(registry, &automation, &known, patch.allow_unmatched)? } else { None };
        registry.automations[index] = automation.clone();
        let event = event(&call, "rule.update", &automation);
        Ok((Json(Saved { item: automation, remark }), event))
    };
    registry::edit(&call, change).await
}

pub async fn delete(call: Call, (): ()) -> ApiResult<NoContent> {
    let remove = |registry: &mut Registry| {
        let index = position(registry, &call)?;
        Ok((NoContent, event(&call, "rule.delete", &registry.automations.remove(index))))
    };
    registry::edit(&call, remove).await
}

fn check(
    registry: &Registry,
    automation: &Automation,
    known: &Known,
    allow_unmatched: Option<bool>,
) -> ApiResult<Option<String>> {
    let (name, all) = (&automation.trigger_type, registry.all_triggers().map(|trigger| trigger.name.as_str()));
    let trigger = registry.trigger(name).map_err(|error| error.hinting(&spelling::hint(name.as_str(), all)))?;
    review::check(automation, trigger, known, allow_unmatched)
}

fn is_seen(automation: &Automation, visibility: &Visibility) -> bool {
    visibility.covers(automation.trigger_type.as_str())
        && Action::is_within(automation.action.as_ref(), &visibility.reach)
}

fn position(registry: &Registry, call: &Call) -> ApiResult<usize> {
    registry
        .automations
        .iter()
        .position(|automation| automation.id.as_str() == call.id)
        .ok_or_else(|| ApiError::not_found("rule"))
}

fn event(call: &Call, action: &str, automation: &Automation) -> Event {
    call.event(action, &automation.id).with(json!(automation))
}
