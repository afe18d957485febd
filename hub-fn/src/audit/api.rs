//! `GET /audit`.

use cairn_protocol::Timestamp;
use schemars::JsonSchema;
use serde::Deserialize;

use super::{
    Event,
    log::{folder, position},
};
use crate::{
    api::{
        ApiResult, Call, Json, Query,
        fields::checked_text,
        paging::{Limit, List, page_size},
    },
    customers::CustomerId,
    store::{Key, MAX_PAGE},
};

checked_text! {
    AuditCursor,
    schema: {"pattern": "^[a-z0-9.-]{1,64}$"},
    rule: "a cursor is the `next` of the previous page",
    check: |text| crate::api::fields::is_word(text, 64, b".-") && !text.contains(char::is_uppercase)
}

#[derive(Deserialize, JsonSchema)]
pub struct Filter {
    /// An action, or its first part: `host` matches `host.create`.
    action: Option<String>,
    /// An actor's id or name.
    actor: Option<String>,
    target: Option<String>,
    customer: Option<CustomerId>,
    from: Option<Timestamp>,
    to: Option<Timestamp>,
    /// The `next` of the previous page. A page looks at 1,000 events at most, so it can be short and not the last.
    cursor: Option<AuditCursor>,
    limit: Option<Limit>,
}

impl Filter {
    fn admits(&self, event: &Event) -> bool {
        let is_action = |action: &String| {
            event.action.strip_prefix(action).is_some_and(|rest| rest.is_empty() || rest.starts_with('.'))
        };
        self.action.as_ref().is_none_or(is_action)
            && self.actor.as_ref().is_none_or(|actor| [&event.actor.id, &event.actor.name].contains(&actor))
            && self.target.as_ref().is_none_or(|target| target.eq_ignore_ascii_case(&event.target))
    }
}

pub async fn list(call: Call, Query(filter): Query<Filter>) -> ApiResult<Json<List<Event>>> {
    let folders: Vec<String> = match (&filter.customer, call.caller.reach.only()) {
        (Some(customer), _) if call.caller.reach.covers(customer) => vec![folder(Some(customer))],
        (Some(_), _) => Vec::new(),
        (None, Some(customers)) => customers.iter().map(Some).map(folder).collect(),
        (None, None) => vec![folder(None)],
    };
    let start = filter.cursor.as_ref().map(ToString::to_string).max(filter.to.map(position));
    let end = filter.from.map(|from| position(from.plus_millis(-1)));

    // Names are merged across folders only as far as every folder has been listed.
    let (mut names, mut horizon) = (Vec::new(), None::<String>);
    for folder in &folders {
        let after = start.as_ref().map(|start| format!("{folder}{start}"));
        let page = call.hub.records.store().list(folder, after.as_deref(), MAX_PAGE).await?;
        names.extend(page.entries.into_iter().map(|entry| (entry.key[folder.len()..].to_owned(), entry.key)));
        if page.more {
            horizon = horizon.into_iter().chain(names.last().map(|(name, _)| name.clone())).min();
        }
    }
    let is_recent_enough = |name: &String| end.as_ref().is_none_or(|end| name < end);
    names.retain(|(name, _)| is_recent_enough(name) && horizon.as_ref().is_none_or(|horizon| name <= horizon));
    names.sort();

    let size = page_size(filter.limit);
    let (mut items, mut seen) = (Vec::new(), 0);
    while items.len() < size && seen < names.len().min(MAX_PAGE) {
        let batch = names[seen..].iter().take(size.max(16)).map(|(_, key)| Key::new(key)).collect();
        for event in call.hub.records.read_all::<Event>(batch).await? {
            if items.len() < size {
                items.extend(event.filter(|event| filter.admits(event)));
                seen += 1;
            }
        }
    }
    let more = seen < names.len() || horizon.as_ref().is_some_and(is_recent_enough);
    Ok(Json(List { items, next: names[..seen].last().filter(|_| more).map(|(name, _)| name.clone()) }))
}
