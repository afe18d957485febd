//! Caches, for one sweep, what several hosts need: their customer's time zone and their parent host.

use std::{
    collections::HashMap,
    sync::{Arc, Mutex, PoisonError},
};

use cairn_model::{CustomerId, HostId, Tags, host::reporting::Reporting};
use cairn_protocol::{Timestamp, report::Report};
use cairn_store::{StoreResult, damaged::unless_damaged};
use jiff::tz::TimeZone;
use tokio::sync::OnceCell;

use crate::{
    platform::{Hub, customers, hosts},
    telemetry::reports::head,
};

#[derive(Default)]
pub struct Lookups {
    zones: Memo<TimeZone>,
    parents: Memo<Option<Parent>>,
}

/// The host that a guest runs on.
#[derive(Clone)]
pub struct Parent {
    pub last_seen_at: Timestamp,
    pub tags: Tags,
    pub reporting: Reporting,
    pub booted_at: Option<Timestamp>,
    /// The guests that it lists as anything but running, in lower case.
    pub stopped: Arc<[String]>,
}

struct Memo<T>(Mutex<HashMap<String, Arc<OnceCell<T>>>>);

impl<T> Default for Memo<T> {
    fn default() -> Self {
        Self(Mutex::default())
    }
}

impl<T: Clone> Memo<T> {
    async fn get(&self, key: String, read: impl Future<Output = StoreResult<T>>) -> StoreResult<T> {
        let cell = self.0.lock().unwrap_or_else(PoisonError::into_inner).entry(key).or_default().clone();
        cell.get_or_try_init(|| read).await.cloned()
    }
}

impl Lookups {
    pub async fn zone(&self, hub: &Hub, customer: &CustomerId) -> StoreResult<TimeZone> {
        let read = async {
            Ok(unless_damaged(customers::find(hub, customer).await)?.map_or(TimeZone::UTC, |it| it.time_zone.rules()))
        };
        self.zones.get(customer.to_string(), read).await
    }

    /// The parent host, or `None` if it has been deleted or has never reported.
    pub async fn parent(&self, hub: &Hub, id: &HostId) -> StoreResult<Option<Parent>> {
        let read = async {
            let Some(host) = hosts::find(hub, id).await? else { return Ok(None) };
            Ok(head::read(hub, id).await?.latest_of(&host).map(|latest| {
                let report = latest.report().unwrap_or_default();
                let booted_at = latest.report_at.and_then(|at| booted_at(&report, at));
                let guests = report.guests.unwrap_or_default().into_iter();
                let stopped = guests.filter(|guest| guest.state.as_ref().is_some_and(|state| state != "running"));
                let stopped = stopped.filter_map(|guest| Some(guest.name?.to_lowercase())).collect();
                let (tags, reporting) = (host.tags.clone(), host.reporting(latest.pace()));
                Parent { last_seen_at: latest.last_seen_at, tags, reporting, booted_at, stopped }
            }))
        };
        self.parents.get(id.key(), read).await
    }
}

/// `at` is when the report arrived.
pub fn booted_at(report: &Report, at: Timestamp) -> Option<Timestamp> {
    Some(at.plus_seconds(-i64::from(u32::try_from(report.uptime_seconds?).ok()?)))
}
