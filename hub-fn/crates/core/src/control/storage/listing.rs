//! `GET /storage`: the hosts that have storage, backups or data. Fleet rows select them, and their heads give the
//! detail.

use cairn_model::{ApiResult, CustomerId, HostId, Settings, Tag, host::status::Status, storage};
use cairn_protocol::{
    Timestamp,
    report::{Backup, Report, StorageTarget},
};
use cairn_store::{StoreResult, damaged::unless_damaged, read_together};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{
    monitor::fleet::{
        Fleet, Row,
        storage::{Summary, escrowed_key_of},
    },
    platform::{
        Call, Json, Limit, List, Query,
        api::paging::{Place, page_of},
        settings,
    },
    telemetry::{
        readiness::{self, Readiness},
        reports::{
            freshness::NotCurrent,
            head::{self, Head},
        },
    },
};

#[derive(Default, Serialize, Deserialize, JsonSchema)]
pub struct Choice {
    pub only: Option<Only>,
    pub tag: Option<Tag>,
    pub customer: Option<CustomerId>,
    /// The `next` of the previous page.
    pub cursor: Option<Place>,
    pub limit: Option<Limit>,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
#[schemars(inline)]
pub enum Only {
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

pub async fn list(call: Call, Query(choice): Query<Choice>) -> ApiResult<Json<List<HostStorage>>> {
    let (fleet, settings) = (Fleet::read(&call, None).await?, settings::cached(&call.hub).await?);
    let rows = fleet.rows.iter().filter(|row| choice.admits(row, &settings, call.now));
    let page = page_of(rows, |row| Place::new(0, &row.id.key()), choice.cursor.as_ref(), choice.limit);
    let mut items = read_together(page.items.iter().map(|row| read(&call, &settings, row)).collect()).await?;
    items.retain_mut(|host| match choice.only {
        Some(Only::Waiting) => {
            host.storage_targets.retain(storage::is_waiting);
            !host.storage_targets.is_empty()
        }
        Some(Only::NotReady) => !host.recovery.ready,
        None => true,
    });
    Ok(Json(List { items, next: page.next }))
}

impl Choice {
    fn admits(&self, row: &Row, settings: &Settings, now: Timestamp) -> bool {
        let is_silent = || row.tolerance(settings).status(row.report_at, now) != Status::Up;
        let is_chosen = |summary: &Summary| match self.only {
            Some(Only::Waiting) => summary.has_waiting,
            // A silent host's backups grow old with no report to say so.
            Some(Only::NotReady) => !summary.is_ready || is_silent(),
            None => true,
        };
        row.storage.as_ref().is_some_and(is_chosen) && row.fits(self.customer.as_ref(), self.tag.as_ref())
    }
}

async fn read(call: &Call, settings: &Settings, row: &Row) -> StoreResult<HostStorage> {
    let head: Head = unless_damaged(head::read(&call.hub, &row.id).await)?;
    let latest = head.latest_in(&row.incarnation);
    let report = latest.and_then(|latest| latest.report());
    let tolerance = row.tolerance_at(latest.and_then(|latest| latest.pace()), settings);
    let not_current = NotCurrent::of(latest, row.last_replaced, tolerance, call.now);
    let recovery =
        readiness::assess(report.as_ref(), not_current, &row.needs, |key| escrowed_key_of(row) == Some(key), call.now);
    let last_seen_at = latest.map(|latest| latest.last_seen_at).or(row.last_seen_at);
    let Report { storage_targets, backups, .. } = report.unwrap_or_default();
    Ok(HostStorage {
        host: row.id.clone(),
        status: tolerance.status(last_seen_at, call.now),
        report_at: latest.and_then(|latest| latest.report_at),
        storage_targets: storage_targets.unwrap_or_default(),
        backups: backups.unwrap_or_default(),
        recovery,
    })
}
