//! `/triggers`.

use cairn_model::{
    error::{ApiError, ApiResult},
    fields::{Given, Note},
    trigger_ref::TriggerRef,
};
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::{Map, Value, json};

use crate::{
    automation::{
        automations::{
            Action,
            book::{self, Book},
        },
        events,
        triggers::{BUILT_IN, Sight, Trigger, schema},
    },
    platform::{
        api::{
            Call, Created, Json, NoContent, Query,
            paging::{Limit, List, Place, page_of},
        },
        audit::Event,
    },
};

const MAX_TRIGGERS: usize = 200;

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct NewTrigger {
    #[serde(rename = "ref")]
    name: TriggerRef,
    description: Option<Note>,
    /// A JSON Schema of at most 16 KiB, whose every `$ref` names a part of itself.
    payload_schema: Option<Map<String, Value>>,
}

#[derive(Default, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct TriggerPatch {
    description: Given<Option<Note>>,
    payload_schema: Given<Option<Map<String, Value>>>,
}

#[derive(Deserialize, JsonSchema)]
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
    let (book, sight) = (book::read(&call.hub).await?, Sight::of(&call.caller));
    let seen = book.all_triggers().filter(|trigger| is_seen(trigger, &book, &sight)).cloned();
    Ok(Json(page_of(seen, |trigger| Place::new(0, trigger.name.as_str()), filter.cursor.as_ref(), filter.limit)))
}

pub async fn show(call: Call, (): ()) -> ApiResult<Json<Trigger>> {
    let sight = Sight::of(&call.caller);
    sight.check(&call.id)?;
    let book = book::read(&call.hub).await?;
    let found = book.all_triggers().find(|it| it.name.as_str() == call.id && is_seen(it, &book, &sight));
    found.cloned().map(Json).ok_or_else(|| ApiError::not_found("trigger"))
}

/// A trigger may be about another customer, so a limited caller sees only those of the rules that it sees.
fn is_seen(trigger: &Trigger, book: &Book, sight: &Sight) -> bool {
    let mut its_rules = book.rules.iter().filter(|rule| rule.trigger_type == trigger.name);
    sight.covers(trigger.name.as_str())
        && (trigger.built_in
            || sight.reach.only().is_none()
            || its_rules.any(|rule| Action::is_within(rule.action.as_ref(), &sight.reach)))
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
    let add = |book: &mut Book| {
        if book.trigger(&trigger.name).is_ok() {
            return Err(ApiError::conflict("already_exists", format!("there is a trigger {} already", trigger.name)));
        }
        if book.triggers.len() >= MAX_TRIGGERS {
            return Err(ApiError::conflict("limit_exceeded", format!("the limit is {MAX_TRIGGERS} triggers")));
        }
        book.triggers.push(trigger.clone());
        Ok((Created(trigger.clone()), event(&call, "trigger.create", &trigger)))
    };
    book::edit(&call, add).await
}

pub async fn patch(call: Call, Json(patch): Json<TriggerPatch>) -> ApiResult<Json<Trigger>> {
    if let Some(Some(schema)) = &patch.payload_schema.0 {
        schema::check(schema.clone()).await?;
    }
    let description = Given(patch.description.0.map(|note| note.map(|note| note.to_string())));
    let change = |book: &mut Book| {
        let index = position(book, &call)?;
        let trigger = &mut book.triggers[index];
        description.apply_to(&mut trigger.description);
        patch.payload_schema.apply_to(&mut trigger.payload_schema);
        Ok((Json(trigger.clone()), event(&call, "trigger.update", trigger)))
    };
    book::edit(&call, change).await
}

pub async fn delete(call: Call, (): ()) -> ApiResult<NoContent> {
    let remove = |book: &mut Book| {
        let index = position(book, &call)?;
        let trigger = book.triggers.remove(index);
        if let Some(rule) = book.rules.iter().find(|rule| rule.trigger_type == trigger.name) {
            let message = format!("the rule {:?} uses this trigger: delete its rules first", rule.name.as_str());
            return Err(ApiError::conflict("in_use", message));
        }
        let event = event(&call, "trigger.delete", &trigger);
        Ok((trigger.name, event))
    };
    events::forget(&call.hub, &book::edit(&call, remove).await?).await;
    Ok(NoContent)
}

fn position(book: &Book, call: &Call) -> ApiResult<usize> {
    let is_it = |trigger: &Trigger| trigger.name.as_str() == call.id;
    if BUILT_IN.iter().any(is_it) {
        return Err(ApiError::conflict("built_in", "a built-in trigger cannot be changed or deleted"));
    }
    book.triggers.iter().position(is_it).ok_or_else(|| ApiError::not_found("trigger"))
}

fn event(call: &Call, action: &str, trigger: &Trigger) -> Event {
    call.event(action, &trigger.name).with(json!(trigger))
}
