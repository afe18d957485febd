//! `GET /executions`.

use std::collections::HashSet;

use cairn_model::{
    ApiResult, ExecutionId, HostId,
    execution::{Execution, PREFIX, Status, key},
    host,
    ids::execution,
};
use cairn_store::{MAX_PAGE, ObjectKey};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{ExecutionView, api::may_know};
use crate::platform::{Call, Json, Limit, List, Query, api::paging::page_size};

/// The most requests that one page may make. A page that reaches them is short, and has a `next`.
const MAX_READS: usize = 1000;
const MAX_LISTINGS: usize = 10;

#[derive(Clone, Default, Serialize, Deserialize, JsonSchema)]
pub struct Filter {
    pub host: Option<HostId>,
    /// A rule's id.
    pub rule: Option<String>,
    /// An event's id.
    pub event: Option<String>,
    pub status: Option<Status>,
    /// The `next` of the previous page, which may be short or empty.
    pub cursor: Option<ExecutionId>,
    /// Items a page; 100 by default.
    pub limit: Option<Limit>,
}

impl Filter {
    fn admits(&self, call: &Call, execution: &Execution) -> bool {
        self.host.as_ref().is_none_or(|host| *host == execution.host)
            && self.rule.as_ref().is_none_or(|rule| *rule == execution.automation)
            && self.event.as_ref().is_none_or(|event| *event == execution.event)
            && self.status.is_none_or(|status| status == execution.status_at(call.now))
    }
}

/// Executions that the caller may not see affect neither the page's length nor its cursor, so those reveal nothing.
pub async fn list(call: Call, Query(filter): Query<Filter>) -> ApiResult<Json<List<ExecutionView>>> {
    let (records, size, own_hosts) = (&call.hub.records, page_size(filter.limit), own_hosts(&call).await?);
    let parts = [filter.event.clone(), filter.rule.clone(), filter.host.as_ref().map(HostId::key)];
    let hints = parts.map(|part| part.as_deref().map(execution::hint));
    let is_likely =
        |id: &&ExecutionId| id.may_match(&hints) && own_hosts.as_ref().is_none_or(|own| own.contains(id.host_hint()));
    let (mut items, mut last, mut after, mut reads) = (Vec::new(), filter.cursor.clone(), filter.cursor.clone(), 0);
    let page_of = |items, next: Option<ExecutionId>| Ok(Json(List { items, next: next.map(|id| id.to_string()) }));
    for _ in 0..if own_hosts.is_some() { usize::MAX } else { MAX_LISTINGS } {
        let page =
            records.store().list(PREFIX, after.as_ref().map(key).as_ref().map(ObjectKey::as_str), MAX_PAGE).await?;
        let listed: Vec<ExecutionId> = page.entries.iter().filter_map(|entry| id_in(&entry.key)).collect();
        let likely: Vec<_> = listed.iter().filter(is_likely).cloned().collect();
        for batch in likely.chunks((size + 1).max(16)) {
            if reads >= MAX_READS {
                return page_of(items, last);
            }
            let found = records.read_all(batch.iter().map(key).collect()).await?;
            for execution in found.into_iter().flatten().filter(|execution| may_know(&call, execution)) {
                let is_admitted = filter.admits(&call, &execution);
                if is_admitted && items.len() == size {
                    return page_of(items, last);
                }
                (last, reads) = (Some(execution.id.clone()), reads + 1);
                items.extend(is_admitted.then(|| ExecutionView::brief(&call, execution)));
            }
        }
        let Some(end) = listed.last().filter(|_| page.more) else { return page_of(items, None) };
        after = Some(end.clone());
    }
    page_of(items, after)
}

/// For a caller who is limited to some customers, the id hints of those customers' hosts, deleted ones included.
async fn own_hosts(call: &Call) -> ApiResult<Option<HashSet<String>>> {
    let Some(customers) = call.caller.reach.only().filter(|customers| !customers.is_empty()) else { return Ok(None) };
    let mut hints = HashSet::new();
    for customer in customers {
        let entries = call.hub.records.list_all(&format!("{}{customer}~", host::PREFIX)).await?;
        let keys = entries.iter().filter_map(|entry| entry.key.strip_prefix(host::PREFIX)?.strip_suffix(".json"));
        hints.extend(keys.map(execution::hint));
    }
    Ok(Some(hints))
}

fn id_in(key: &str) -> Option<ExecutionId> {
    key.strip_prefix(PREFIX)?.strip_suffix(".json")?.parse().ok()
}
