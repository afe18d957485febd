//! `/alert-rules`.

use cairn_model::{
    ApiError, ApiResult, RecordId,
    alerts::{Kind, rule::AlertRule},
};
use serde_json::json;

use super::request::NewRule;
use crate::platform::{Call, Created, Json, List, NoContent, hosts, settings};

const MAX_RULES: usize = 1000;

/// The operators' rules, oldest first, then the built-in ones that they have not replaced.
pub async fn list(call: Call, (): ()) -> ApiResult<Json<List<AlertRule>>> {
    let mut items = settings::fresh(&call.hub).await?.alert_rules.clone();
    // A tag or a subject may reveal another customer's name, so a caller with a customer limit sees no such rule.
    let reach = &call.caller.reach;
    items.retain(|rule| match &rule.host {
        Some(host) => reach.covers(host.customer()),
        None => (rule.tag.is_none() && rule.subject.is_none()) || reach.only().is_none(),
    });
    for kind in Kind::with_rules() {
        let id = format!("default-{}", kind.name().replace('_', "-")).parse().map_err(ApiError::internal)?;
        let rule = AlertRule { id, kind, host: None, tag: None, subject: None, terms: kind.defaults().clone() };
        if !items.iter().any(|own| own.replaces(&rule)) {
            items.push(rule);
        }
    }
    Ok(Json(List::whole(items)))
}

pub async fn set(call: Call, Json(new): Json<NewRule>) -> ApiResult<Created<AlertRule>> {
    let rule = new.complete(RecordId::random(&*call.hub.entropy))?;
    if let Some(host) = &rule.host {
        hosts::read(&call.hub, host).await?;
    }
    let edit = |rules: &mut Vec<AlertRule>| {
        rules.retain(|old| !rule.replaces(old));
        if rules.len() >= MAX_RULES {
            return Err(ApiError::limit_exceeded("the limit is 1,000 rules; one for a tag can replace many"));
        }
        rules.push(rule.clone());
        Ok(call.event("alert_rule.set", &rule.id).with(json!(rule)))
    };
    settings::edit_rules(&call, edit).await?;
    Ok(Created(rule))
}

pub async fn delete(call: Call, (): ()) -> ApiResult<NoContent> {
    let edit = |rules: &mut Vec<AlertRule>| {
        let index = rules.iter().position(|rule| rule.id.as_str() == call.id);
        let rule = rules.remove(index.ok_or_else(|| ApiError::not_found("rule of your own"))?);
        Ok(call.event("alert_rule.delete", &rule.id).with(json!(rule)))
    };
    settings::edit_rules(&call, edit).await.map(|()| NoContent)
}
