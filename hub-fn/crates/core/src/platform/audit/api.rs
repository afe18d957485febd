//! `GET /audit`.

use cairn_model::{ApiResult, CustomerId};
use cairn_protocol::Timestamp;
use cairn_store::ObjectKey;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Event, log::folder};
use crate::platform::api::{
    Call, Json, Query,
    paging::{Limit, List},
    timeline::{self, TimelineCursor, Window},
};

#[derive(Default, Serialize, Deserialize, JsonSchema)]
pub struct Filter {
    /// An action, or its first part: `host` matches `host.create`.
    pub action: Option<String>,
    /// An actor's id or name.
    pub actor: Option<String>,
    pub target: Option<String>,
    pub customer: Option<CustomerId>,
    pub from: Option<Timestamp>,
    pub to: Option<Timestamp>,
    /// The `next` of the previous page. A page looks at 1,000 events at most, so it can be short and not the last.
    pub cursor: Option<TimelineCursor>,
    pub limit: Option<Limit>,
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
    let window = Window { from: filter.from, to: filter.to, cursor: filter.cursor.as_ref(), limit: filter.limit };
    let record = |folder: &str, name: &str| ObjectKey::new(format!("{folder}{name}"));
    let page = timeline::page(&call.hub.records, &folders, window, record, |_, event| filter.admits(event)).await?;
    Ok(Json(page.map(Event::without_secrets)))
}
