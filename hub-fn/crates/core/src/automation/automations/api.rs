//! `/rules`.

use cairn_model::{
    error::{ApiError, ApiResult},
    trigger_ref::TriggerRef,
};
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::json;

use super::{
    Action, Automation,
    book::{self, Book},
    request::{NewRule, RulePatch},
};
use crate::{
    automation::triggers::Sight,
    platform::{
        api::{
            Call, Created, Json, NoContent, Query,
            paging::{Limit, List, Place, page_of},
        },
        audit::Event,
    },
};

const MAX_RULES: usize = 500;

#[derive(Default, Deserialize, JsonSchema)]
pub struct Filter {
    trigger_type: Option<TriggerRef>,
    enabled: Option<bool>,
    /// The `next` of the previous page.
    cursor: Option<Place>,
    limit: Option<Limit>,
}

pub async fn list(call: Call, Query(filter): Query<Filter>) -> ApiResult<Json<List<Automation>>> {
    let sight = Sight::of(&call.caller);
    filter.trigger_type.iter().try_for_each(|name| sight.check(name.as_str()))?;
    let rules = book::read(&call.hub).await?.rules.into_iter().filter(|rule| {
        is_seen(rule, &sight)
            && filter.trigger_type.as_ref().is_none_or(|name| *name == rule.trigger_type)
            && filter.enabled.is_none_or(|enabled| enabled == rule.enabled)
    });
    let rules = rules.map(|rule| rule.shown_to(&sight));
    let place = |rule: &Automation| Place::new(rule.created_at.millis(), rule.id.as_str());
    Ok(Json(page_of(rules, place, filter.cursor.as_ref(), filter.limit)))
}

pub async fn show(call: Call, (): ()) -> ApiResult<Json<Automation>> {
    let mut book = book::read(&call.hub).await?;
    let rule = book.rules.swap_remove(position(&book, &call)?);
    let sight = Sight::of(&call.caller);
    is_seen(&rule, &sight).then(|| Json(rule.shown_to(&sight))).ok_or_else(|| ApiError::not_found("rule"))
}

pub async fn create(call: Call, Json(new): Json<NewRule>) -> ApiResult<Created<Automation>> {
    let rule = new.into_rule(&call).await?;
    let add = |book: &mut Book| {
        book.trigger(&rule.trigger_type)?;
        if book.rules.len() >= MAX_RULES {
            return Err(ApiError::conflict("limit_exceeded", format!("the limit is {MAX_RULES} rules")));
        }
        book.rules.push(rule.clone());
        Ok((Created(rule.clone()), event(&call, "rule.create", &rule)))
    };
    book::edit(&call, add).await
}

pub async fn patch(call: Call, Json(mut patch): Json<RulePatch>) -> ApiResult<Json<Automation>> {
    let response = patch.take_response(&call).await?;
    let change = |book: &mut Book| {
        let index = position(book, &call)?;
        let mut rule = Automation { updated_at: call.now, ..book.rules[index].clone() };
        patch.apply(&response, &mut rule)?;
        book.trigger(&rule.trigger_type)?;
        book.rules[index] = rule.clone();
        let event = event(&call, "rule.update", &rule);
        Ok((Json(rule), event))
    };
    book::edit(&call, change).await
}

pub async fn delete(call: Call, (): ()) -> ApiResult<NoContent> {
    let remove = |book: &mut Book| {
        let index = position(book, &call)?;
        Ok((NoContent, event(&call, "rule.delete", &book.rules.remove(index))))
    };
    book::edit(&call, remove).await
}

fn is_seen(rule: &Automation, sight: &Sight) -> bool {
    sight.covers(rule.trigger_type.as_str()) && Action::is_within(rule.action.as_ref(), &sight.reach)
}

fn position(book: &Book, call: &Call) -> ApiResult<usize> {
    book.rules.iter().position(|rule| rule.id.as_str() == call.id).ok_or_else(|| ApiError::not_found("rule"))
}

fn event(call: &Call, action: &str, rule: &Automation) -> Event {
    call.event(action, &rule.id).with(json!(rule))
}
