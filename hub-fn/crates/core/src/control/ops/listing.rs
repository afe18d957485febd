//! `GET /ops`. It reads only the records of hosts that have ops.

use std::collections::BTreeMap;

use cairn_model::{
    ApiResult, CustomerId, Host, HostId,
    host::{
        self,
        ops::{self, Entry, Status},
    },
};
use cairn_protocol::Timestamp;
use cairn_store::damaged::pass_over;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use strum::VariantArray;

use super::{OpView, objects, view};
use crate::platform::{Call, Json, Limit, List, Query, api::paging::page_size};

/// The most ops that one page looks at.
const MAX_SCANNED: usize = 1000;
const HOSTS_AT_ONCE: usize = 16;

#[derive(Clone, Default, Serialize, Deserialize, JsonSchema)]
pub struct Filter {
    pub status: Option<Status>,
    /// True for those that are `pending_signature`, `signed` or `delivered`, and false for the rest.
    pub open: Option<bool>,
    /// True for those that have ended while their change still waits.
    pub reissuable: Option<bool>,
    pub host: Option<HostId>,
    pub customer: Option<CustomerId>,
    /// The `next` of the previous page.
    pub cursor: Option<String>,
    /// Items a page; 100 by default.
    pub limit: Option<Limit>,
}

impl Filter {
    fn admits_entry(&self, entry: &Entry, now: Timestamp) -> bool {
        self.admits(entry.status_at(now)) && self.reissuable.is_none_or(|wanted| wanted == entry.is_reissuable(now))
    }

    fn admits(&self, status: Status) -> bool {
        self.status.is_none_or(|wanted| wanted == status) && self.open.is_none_or(|open| open == status.is_open())
    }
}

/// By key. `None` for a host that is gone.
type Hosts = BTreeMap<String, Option<Host>>;

/// Newest first.
pub async fn list(call: Call, Query(filter): Query<Filter>) -> ApiResult<Json<List<OpView>>> {
    let (mut hosts, size) = (Hosts::new(), page_size(filter.limit));
    let candidates = candidates(&call, &filter, &mut hosts).await?;
    let (mut chosen, mut scanned) = (Vec::new(), 0);
    'scan: for batch in candidates[..candidates.len().min(MAX_SCANNED)].chunks(HOSTS_AT_ONCE) {
        read_hosts(&call, batch.iter().map(|(_, host)| host.clone()).collect(), &mut hosts).await?;
        for candidate in batch {
            if find(&hosts, candidate).is_some_and(|(_, entry)| filter.admits_entry(entry, call.now)) {
                if chosen.len() == size {
                    break 'scan;
                }
                chosen.push(candidate);
            }
            scanned += 1;
        }
    }
    let next = candidates[..scanned].last().filter(|_| scanned < candidates.len()).map(|(id, _)| id.clone());
    let ops: Vec<_> = chosen.into_iter().filter_map(|candidate| find(&hosts, candidate)).collect();
    Ok(Json(List { items: view::many(&call, &ops).await?, next }))
}

async fn candidates(call: &Call, filter: &Filter, hosts: &mut Hosts) -> ApiResult<Vec<(String, HostId)>> {
    let is_wanted = |host: &HostId| {
        call.caller.reach.covers(host.customer()) && filter.customer.as_ref().is_none_or(|id| id == host.customer())
    };
    let mut found = match &filter.host {
        Some(id) if !is_wanted(id) => Vec::new(),
        Some(id) => {
            read_hosts(call, vec![id.clone()], hosts).await?;
            let ops = hosts.values().flatten().flat_map(|host| host.managed.ops.ids(|_| true));
            ops.map(|op| (op, id.clone())).collect()
        }
        None => {
            let wants_finished = Status::VARIANTS.iter().any(|&status| !status.is_open() && filter.admits(status));
            objects::list(&call.hub, if wants_finished { ops::TEXTS } else { ops::MARKERS }, "").await?
        }
    };
    found.retain(|(id, host)| is_wanted(host) && filter.cursor.as_ref().is_none_or(|cursor| id < cursor));
    found.sort_unstable_by(|a, b| b.0.cmp(&a.0));
    Ok(found)
}

async fn read_hosts(call: &Call, ids: Vec<HostId>, hosts: &mut Hosts) -> ApiResult<()> {
    let mut unread: BTreeMap<String, HostId> = ids.into_iter().map(|id| (id.key(), id)).collect();
    unread.retain(|key, _| !hosts.contains_key(key));
    let read = |(key, id): (String, HostId)| async move { (key, call.hub.records.read(&host::key(&id)).await) };
    for (key, host) in futures_util::future::join_all(unread.into_iter().map(read)).await {
        let host = pass_over(host, "a host's ops were left out of the list")?;
        hosts.insert(key, host.filter(Host::is_live));
    }
    Ok(())
}

fn find<'a>(hosts: &'a Hosts, (id, host): &(String, HostId)) -> Option<(&'a Host, &'a Entry)> {
    let host = hosts.get(&host.key())?.as_ref()?;
    Some((host, host.managed.ops.find(id).ok()?))
}
