//! `/alert-rules`.

use cairn_model::{
    ApiError, ApiResult, RecordId,
    alerts::{Kind, rule::AlertRule},
};
use serde_json::json;

use super::request::NewRule;
use crate::{
    monitor::names,
    platform::{Call, Created, Json, List, NoContent, Saved, audit::Event, customers, quota, settings},
};

/// The operators' rules, oldest first, then the built-in ones that they have not replaced.
pub async fn list(call: Call, (): ()) -> ApiResult<Json<List<AlertRule>>> {
    let mut items = settings::fresh(&call.hub).await?.alert_rules.clone();
    // The fleet's rule for a tag or a subject may reveal another customer's name, so a limited caller does not see it.
    let is_general = |rule: &AlertRule| rule.owner().is_none() && rule.tag.is_none() && rule.subject.is_none();
    items.retain(|rule| call.caller.reach.covers_owner(rule.owner()) || is_general(rule));
    for kind in Kind::with_rules() {
        let id = format!("default-{}", kind.name().replace('_', "-")).parse().map_err(ApiError::internal)?;
        let terms = kind.defaults().clone();
        let rule = AlertRule { id, kind, host: None, tag: None, customer: None, subject: None, terms };
        if !items.iter().any(|own| own.replaces(&rule)) {
            items.push(rule);
        }
    }
    Ok(Json(List::whole(items)))
}

pub async fn set(call: Call, Json(mut new): Json<NewRule>) -> ApiResult<Created<Saved<AlertRule>>> {
    let (said, allow_unmatched) = (new.customer.clone(), new.allow_unmatched);
    if new.host.is_some() {
        new.customer = None;
    } else if call.caller.reach.only().is_some() {
        new.customer = Some(customers::chosen(&call, said.clone())?);
    }
    let rule = new.complete(RecordId::random(&*call.hub.entropy))?;
    names::owner(&call, rule.host.as_ref(), said.as_ref()).await?;
    let remark = names::tag(&call, rule.tag.as_ref(), rule.owner(), allow_unmatched).await?;
    let edit = |rules: &mut Vec<AlertRule>| {
        rules.retain(|old| !rule.replaces(old));
        let taken = rules.iter().filter(|old| old.owner() == rule.owner()).count();
        quota::check_count("rules", taken, rule.owner(), &call.caller.reach)?;
        rules.push(rule.clone());
        Ok(event(&call, "alert_rule.set", &rule))
    };
    settings::edit_rules(&call, edit).await?;
    Ok(Created(Saved { item: rule, remark }))
}

pub async fn delete(call: Call, (): ()) -> ApiResult<NoContent> {
    let edit = |rules: &mut Vec<AlertRule>| {
        let is_named = |rule: &AlertRule| rule.id.as_str() == call.id && call.caller.reach.covers_owner(rule.owner());
        let rule =
            rules.remove(rules.iter().position(is_named).ok_or_else(|| ApiError::not_found("rule of your own"))?);
        Ok(event(&call, "alert_rule.delete", &rule))
    };
    settings::edit_rules(&call, edit).await.map(|()| NoContent)
}

fn event(call: &Call, action: &str, rule: &AlertRule) -> Event {
    call.event(action, &rule.id).under(rule.owner()).with(json!(rule))
}
