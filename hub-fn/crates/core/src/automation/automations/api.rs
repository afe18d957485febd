//! `/rules`.

use cairn_model::{ApiError, ApiResult, TriggerRef};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::{
    Action, Automation,
    registry::{self, Registry},
    request::{AutomationPatch, NewAutomation},
};
use crate::{
    automation::triggers::Visibility,
    platform::{
        Call, Created, Json, Limit, List, NoContent, Query,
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

pub async fn create(call: Call, Json(new): Json<NewAutomation>) -> ApiResult<Created<Automation>> {
    let automation = new.into_automation(&call).await?;
    let add = |registry: &mut Registry| {
        registry.trigger(&automation.trigger_type)?;
        quota::check_room(registry.automations.len(), MAX_AUTOMATIONS, "rules")?;
        registry.automations.push(automation.clone());
        Ok((Created(automation.clone()), event(&call, "rule.create", &automation)))
    };
    registry::edit(&call, add).await
}

pub async fn patch(call: Call, Json(mut patch): Json<AutomationPatch>) -> ApiResult<Json<Automation>> {
    let effect = patch.resolve_effect(&call).await?;
    let change = |registry: &mut Registry| {
        let index = position(registry, &call)?;
        let mut automation = Automation { updated_at: call.now, ..registry.automations[index].clone() };
        patch.apply(&effect, &mut automation)?;
        registry.trigger(&automation.trigger_type)?;
        registry.automations[index] = automation.clone();
        let event = event(&call, "rule.update", &automation);
        Ok((Json(automation), event))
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
