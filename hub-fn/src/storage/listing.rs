//! `GET /storage`: the hosts that have storage or backups. Chosen by the shards, and filled in from the heads.

use cairn_protocol::{
    Timestamp,
    report::{Backup, Report, StorageTarget},
};
use futures_util::{StreamExt, TryStreamExt, stream};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{
    api::{
        ApiResult, Call, Json, Query,
        paging::{Limit, List, Place, page_of},
    },
    customers::CustomerId,
    fleet::{Fleet, Row},
    hosts::{HostId, Status, Tag},
    hub::Hub,
    recovery::{
        escrows,
        readiness::{self, Readiness},
    },
    reports::head::{self, Head},
    settings::{self, Settings},
    store::{StoreError, StoreResult},
};

const HEADS_AT_ONCE: usize = 32;

/// What a host's row holds of all this, so that a page reads nothing for the hosts that it does not show.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Summary {
    has_waiting: bool,
    is_ready: bool,
    /// The key in use, once an escrow of it has been seen. The last escrow of that key cannot be deleted.
    escrowed_key: Option<String>,
}

#[derive(Deserialize, JsonSchema)]
pub struct Choice {
    only: Option<Only>,
    tag: Option<Tag>,
    customer: Option<CustomerId>,
    /// The `next` of the previous page.
    cursor: Option<Place>,
    limit: Option<Limit>,
}

#[derive(Clone, Copy, PartialEq, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
#[schemars(inline)]
enum Only {
    /// The targets that wait for a policy, and their hosts.
    Waiting,
    /// The hosts that are not ready to be recovered.
    NotReady,
}

#[derive(Serialize, JsonSchema)]
pub struct HostStorage {
    pub host: HostId,
    pub status: Status,
    /// When the report that says all this arrived.
    pub report_at: Option<Timestamp>,
    pub storage_targets: Vec<StorageTarget>,
    pub backups: Vec<Backup>,
    pub recovery: Readiness,
}

impl Summary {
    /// `None` for a host with no storage. The escrows are read only while the key in use is not known to be among them.
    pub async fn of(hub: &Hub, row: &Row, report: Option<&Report>, now: Timestamp) -> StoreResult<Option<Self>> {
        let Some(report) = report.filter(|report| has_storage(report)) else { return Ok(None) };
        let mut escrowed_key = readiness::key_in_use(report).map(str::to_owned);
        if escrowed_key.is_some() && escrowed_key.as_deref() != escrowed_key_of(row) {
            let kept = or_blank(escrows::read(hub, &row.id).await)?;
            escrowed_key.take_if(|key| !kept.has(key));
        }
        let is_ready = readiness::assess(Some(report), |_| escrowed_key.is_some(), now).ready;
        Ok(Some(Self { has_waiting: super::targets(report).iter().any(super::is_waiting), is_ready, escrowed_key }))
    }
}

fn has_storage(report: &Report) -> bool {
    !super::targets(report).is_empty() || report.backups.iter().flatten().next().is_some() || report.recovery.is_some()
}

pub async fn list(call: Call, Query(choice): Query<Choice>) -> ApiResult<Json<List<HostStorage>>> {
    let (fleet, settings) = (Fleet::read(&call, None).await?, settings::cached(&call.hub).await?);
    let rows = fleet.rows.iter().filter(|row| choice.admits(row));
    let page = page_of(rows, |row| Place::new(0, &row.id.key()), choice.cursor.as_ref(), choice.limit);
    let reads: Vec<_> = page.items.iter().map(|row| read(&call, &settings, row)).collect();
    let mut items: Vec<HostStorage> = stream::iter(reads).buffered(HEADS_AT_ONCE).try_collect().await?;
    items.retain_mut(|host| match choice.only {
        Some(Only::Waiting) => {
            host.storage_targets.retain(super::is_waiting);
            !host.storage_targets.is_empty()
        }
        Some(Only::NotReady) => !host.recovery.ready,
        None => true,
    });
    Ok(Json(List { items, next: page.next }))
}

impl Choice {
    fn admits(&self, row: &Row) -> bool {
        let is_chosen = |summary: &Summary| match self.only {
            Some(Only::Waiting) => summary.has_waiting,
            // A silent host's backups grow old with no report to say so.
            Some(Only::NotReady) => !summary.is_ready || row.status != Status::Up,
            None => true,
        };
        row.storage.as_ref().is_some_and(is_chosen)
            && self.tag.as_ref().is_none_or(|tag| row.tags.contains(tag))
            && self.customer.as_ref().is_none_or(|customer| customer == row.id.customer())
    }
}

async fn read(call: &Call, settings: &Settings, row: &Row) -> StoreResult<HostStorage> {
    let head: Head = or_blank(head::read(&call.hub, &row.id).await)?;
    let latest = head.latest_in(&row.incarnation);
    let report = latest.and_then(|latest| latest.report());
    let recovery = readiness::assess(report.as_ref(), |key| escrowed_key_of(row) == Some(key), call.now);
    let last_seen_at = latest.map(|latest| latest.last_seen_at).or(row.last_seen_at);
    let Report { storage_targets, backups, .. } = report.unwrap_or_default();
    Ok(HostStorage {
        host: row.id.clone(),
        status: settings.tolerance(&row.id, &row.tags).status(last_seen_at, call.now),
        report_at: latest.and_then(|latest| latest.report_at),
        storage_targets: storage_targets.unwrap_or_default(),
        backups: backups.unwrap_or_default(),
        recovery,
    })
}

fn escrowed_key_of(row: &Row) -> Option<&str> {
    row.storage.as_ref()?.escrowed_key.as_deref()
}

/// One damaged object must not hide the fleet, or stop the sweep. Its host is then not ready.
fn or_blank<T: Default>(read: StoreResult<T>) -> StoreResult<T> {
    match read {
        Err(StoreError::Corrupt { .. }) => Ok(T::default()),
        other => other,
    }
}
