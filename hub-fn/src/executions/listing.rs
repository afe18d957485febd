//! `GET /executions`.

use schemars::JsonSchema;
use serde::Deserialize;

use super::{Execution, ExecutionId, ExecutionView, PREFIX, Status, api::may_know, id, key};
use crate::{
    api::{
        ApiResult, Call, Json, Query,
        paging::{Limit, List, page_size},
    },
    hosts::HostId,
    store::MAX_PAGE,
};

/// What one page may cost. A page that ends here is short, and has a `next`.
const MAX_READS: usize = 1000;
const MAX_LISTINGS: usize = 10;

#[derive(Clone, Default, Deserialize, JsonSchema)]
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
        may_know(call, execution)
            && self.host.as_ref().is_none_or(|host| *host == execution.host)
            && self.rule.as_ref().is_none_or(|rule| *rule == execution.rule)
            && self.event.as_ref().is_none_or(|event| *event == execution.event)
            && self.status.is_none_or(|status| status == execution.status_at(call.now))
    }
}

pub async fn list(call: Call, Query(filter): Query<Filter>) -> ApiResult<Json<List<ExecutionView>>> {
    let (records, size) = (&call.hub.records, page_size(filter.limit));
    let parts = [filter.event.clone(), filter.rule.clone(), filter.host.as_ref().map(HostId::key)];
    let hints = parts.map(|part| part.as_deref().map(id::hint));
    let (mut items, mut last, mut reads) = (Vec::new(), filter.cursor.clone(), 0);
    let page_of = |items, next: Option<ExecutionId>| Ok(Json(List { items, next: next.map(|id| id.to_string()) }));
    for _ in 0..MAX_LISTINGS {
        let after = last.as_ref().map(key);
        let page = records.store().list(PREFIX, after.as_ref().map(|key| key.as_str()), MAX_PAGE).await?;
        let listed: Vec<ExecutionId> = page.entries.iter().filter_map(|entry| id_in(&entry.key)).collect();
        let likely: Vec<_> = listed.iter().filter(|id| id.may_match(&hints)).cloned().collect();
        for batch in likely.chunks((size + 1).max(16)) {
            if reads >= MAX_READS {
                return page_of(items, last);
            }
            reads += batch.len();
            for (id, found) in batch.iter().zip(records.read_all(batch.iter().map(key).collect()).await?) {
                if let Some(execution) = found.filter(|execution| filter.admits(&call, execution)) {
                    if items.len() == size {
                        return page_of(items, last);
                    }
                    items.push(ExecutionView::brief(execution, call.now));
                }
                last = Some(id.clone());
            }
        }
        if !page.more {
            return page_of(items, None);
        }
        last = listed.last().cloned().or(last);
    }
    page_of(items, last)
}

fn id_in(key: &str) -> Option<ExecutionId> {
    key.strip_prefix(PREFIX)?.strip_suffix(".json")?.parse().ok()
}
