//! `/triggers`: creates, reads, changes and deletes triggers.

use cairn_model::{ApiError, ApiResult, Given, Note, TriggerRef};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};

use crate::{
    automation::{
        automations::{
            Action,
            registry::{self, Registry},
        },
        events,
        triggers::{BUILT_IN, Trigger, Visibility, schema},
    },
    platform::{
        Call, Created, Json, Limit, List, NoContent, Query,
        api::paging::{Place, page_of},
        audit::Event,
        quota,
    },
};

const MAX_TRIGGERS: usize = 200;

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct NewTrigger {
    #[serde(rename = "ref")]
    pub name: TriggerRef,
    pub description: Option<Note>,
    /// A JSON Schema of at most 16 KiB, whose every `$ref` names a part of itself.
    pub payload_schema: Option<Map<String, Value>>,
}

#[derive(Default, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct TriggerPatch {
    #[serde(skip_serializing_if = "Given::is_absent")]
    pub description: Given<Option<Note>>,
    #[serde(skip_serializing_if = "Given::is_absent")]
    pub payload_schema: Given<Option<Map<String, Value>>>,
}

#[derive(Default, Serialize, Deserialize, JsonSchema)]
pub struct Filter {
    /// The `next` of the previous page.
    cursor: Option<Place>,
    limit: Option<Limit>,
}

impl Filter {
    pub fn everything() -> Self {
        Self { cursor: None, limit: Some(Limit::clamped(u32::MAX)) }
    }
}

pub async fn list(call: Call, Query(filter): Query<Filter>) -> ApiResult<Json<List<Trigger>>> {
    let (registry, visibility) = (registry::read(&call.hub).await?, Visibility::of(&call.caller));
    let seen = registry.all_triggers().filter(|trigger| is_seen(trigger, &registry, &visibility)).cloned();
    Ok(Json(page_of(seen, |trigger| Place::new(0, trigger.name.as_str()), filter.cursor.as_ref(), filter.limit)))
}

pub async fn show(call: Call, (): ()) -> ApiResult<Json<Trigger>> {
    let visibility = Visibility::of(&call.caller);
    visibility.check(&call.id)?;
    let registry = registry::read(&call.hub).await?;
    let found = registry.all_triggers().find(|it| it.name.as_str() == call.id && is_seen(it, &registry, &visibility));
    found.cloned().map(Json).ok_or_else(|| ApiError::not_found("trigger"))
}

/// Whether the caller sees a trigger. It may concern another customer, so a limited caller sees only the triggers of
/// the automations that it can see.
fn is_seen(trigger: &Trigger, registry: &Registry, visibility: &Visibility) -> bool {
    let mut its_automations = registry.automations.iter().filter(|automation| automation.trigger_type == trigger.name);
    visibility.covers(trigger.name.as_str())
        && (trigger.built_in
            || visibility.reach.only().is_none()
            || its_automations.any(|automation| Action::is_within(automation.action.as_ref(), &visibility.reach)))
}

pub async fn create(call: Call, Json(new): Json<NewTrigger>) -> ApiResult<Created<Trigger>> {
    let NewTrigger { name, description, payload_schema } = new;
    if name.is_of_alerts() {
        return Err(ApiError::conflict("built_in", "refs that start with core.alert are the hub's own"));
    }
    if let Some(schema) = &payload_schema {
        schema::check(schema.clone()).await?;
    }
    let description = description.map(|note| note.to_string());
    let trigger = Trigger { name, description, payload_schema, built_in: false };
    let add = |registry: &mut Registry| {
        if registry.trigger(&trigger.name).is_ok() {
            return Err(ApiError::conflict("already_exists", format!("there is a trigger {} already", trigger.name)));
        }
        quota::check_room(registry.triggers.len(), MAX_TRIGGERS, "triggers")?;
        registry.triggers.push(trigger.clone());
        Ok((Created(trigger.clone()), event(&call, "trigger.create", &trigger)))
    };
    registry::edit(&call, add).await
}

pub async fn patch(call: Call, Json(patch): Json<TriggerPatch>) -> ApiResult<Json<Trigger>> {
    if let Some(Some(schema)) = &patch.payload_schema.0 {
        schema::check(schema.clone()).await?;
    }
    let description = Given(patch.description.0.map(|note| note.map(|note| note.to_string())));
    let change = |registry: &mut Registry| {
        let index = position(registry, &call)?;
        let trigger = &mut registry.triggers[index];
        description.apply_to(&mut trigger.description);
        patch.payload_schema.apply_to(&mut trigger.payload_schema);
        Ok((Json(trigger.clone()), event(&call, "trigger.update", trigger)))
    };
    registry::edit(&call, change).await
}

pub async fn delete(call: Call, (): ()) -> ApiResult<NoContent> {
    let remove = |registry: &mut Registry| {
        let index = position(registry, &call)?;
        let trigger = registry.triggers.remove(index);
        if let Some(automation) = registry.automations.iter().find(|automation| automation.trigger_type == trigger.name)
        {
            let message = format!("the rule {:?} uses this trigger: delete its rules first", automation.name.as_str());
            return Err(ApiError::conflict("in_use", message));
        }
        let event = event(&call, "trigger.delete", &trigger);
        Ok((trigger.name, event))
    };
    events::forget(&call.hub, &registry::edit(&call, remove).await?).await;
    Ok(NoContent)
}

fn position(registry: &Registry, call: &Call) -> ApiResult<usize> {
    let is_it = |trigger: &Trigger| trigger.name.as_str() == call.id;
    if BUILT_IN.iter().any(is_it) {
        return Err(ApiError::conflict("built_in", "a built-in trigger cannot be changed or deleted"));
    }
    registry.triggers.iter().position(is_it).ok_or_else(|| ApiError::not_found("trigger"))
}

fn event(call: &Call, action: &str, trigger: &Trigger) -> Event {
    call.event(action, &trigger.name).with(json!(trigger))
}
