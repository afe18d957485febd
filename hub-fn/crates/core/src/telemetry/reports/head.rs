//! A host's head: the one object that a report writes. It holds the latest report and the newest samples.
//!
//! It is named after the host's id, like history, and so outlives the host's deletion. The latest report is marked with
//! the host's incarnation, so a new host of the same name starts as `new`.

use cairn_model::{Host, HostId, Prefix, host::reporting::Pace, rate_limit::LeakyBucket};
use cairn_protocol::{Timestamp, report::Report};
use cairn_store::{ObjectKey, StoreResult};
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use super::{
    cadence::Cadence, container_logs::ContainerLogs, crashes::Crashes, first_seen::FirstSeen, parts::PartTimes,
    runs::AgentRuns, sparkline::Sparkline, targets::Targets, traffic::Traffic, trend::Trend, trouble::KnownTrouble,
};
use crate::{platform::Hub, telemetry::history::Recent};

pub const PREFIX: &str = Prefix::Heads.as_str();

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Head {
    pub(super) latest: Option<Latest>,
    pub recent: Recent,
    pub traffic: Traffic,
    pub spark: Sparkline,
    /// What is added to the host's sample times to make them the hub's.
    pub(super) clock_correction_millis: i64,
}

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Latest {
    incarnation: String,
    /// Orders incarnations, so that a deleted host's last report cannot displace that of a new host with its name.
    incarnation_created_at: Timestamp,
    /// The host's `restored_at` when this was created. A machine that takes a host over inherits only `targets`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) restored_at: Option<Timestamp>,
    /// When anything last came from the host. Like every time that liveness depends on, it is by the hub's clock.
    pub last_seen_at: Timestamp,
    /// When the report came. A bare heartbeat leaves the report as it is.
    pub report_at: Option<Timestamp>,
    pub(super) report: Option<Box<RawValue>>,
    #[serde(rename = "apart", skip_serializing_if = "Option::is_none")]
    pub(super) part_times: Option<PartTimes>,
    /// How far ahead of the hub's clock the host's is.
    pub clock_skew_seconds: Option<i64>,
    /// When a sample was last discarded because its hour was full.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) hour_full_at: Option<Timestamp>,
    #[serde(rename = "senders")]
    pub runs: AgentRuns,
    #[serde(rename = "past")]
    pub first_seen: FirstSeen,
    #[serde(skip_serializing_if = "Targets::is_empty")]
    pub targets: Targets,
    pub trend: Trend,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) cadence: Option<Cadence>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) trouble: Option<KnownTrouble>,
    #[serde(skip_serializing_if = "Crashes::is_empty")]
    pub crashes: Crashes,
    #[serde(skip_serializing_if = "ContainerLogs::is_empty")]
    pub container_logs: ContainerLogs,
    #[serde(rename = "allowance")]
    pub(super) rate_limit: LeakyBucket,
}

impl Head {
    pub fn latest_of(&self, host: &Host) -> Option<&Latest> {
        self.latest_in(&host.incarnation)
    }

    pub fn latest_in(&self, incarnation: &str) -> Option<&Latest> {
        self.latest.as_ref().filter(|latest| latest.incarnation == incarnation)
    }

    /// Only a report makes a head, so a stored one that has none was damaged.
    pub fn lacks_a_report(&self) -> bool {
        self.latest.is_none()
    }

    pub fn latest_in_mut(&mut self, incarnation: &str) -> Option<&mut Latest> {
        self.latest.as_mut().filter(|latest| latest.incarnation == incarnation)
    }

    /// Whether the host's current machine has reported, as opposed to one that it replaced in a restore.
    pub fn has_heard_since_restore(&self, host: &Host) -> bool {
        self.latest_of(host).is_some_and(|latest| latest.restored_at >= host.restored_at)
    }

    /// The entry for this host's report, reset if the host is new or restored. `None` if a later incarnation has
    /// reported.
    pub(super) fn latest_for_writing(&mut self, host: &Host) -> Option<&mut Latest> {
        if self.latest.as_ref().is_none_or(|latest| latest.incarnation_created_at < host.created_at)
            || self.latest_of(host).is_some_and(|latest| latest.restored_at < host.restored_at)
        {
            let (incarnation, incarnation_created_at) = (host.incarnation.clone(), host.created_at);
            let restored_at = host.restored_at;
            let targets = self.latest_of(host).map(|lost| lost.targets.inherited()).unwrap_or_default();
            self.latest =
                Some(Latest { incarnation, incarnation_created_at, restored_at, targets, ..Latest::default() });
        }
        self.latest_in_mut(&host.incarnation)
    }
}

impl Latest {
    pub fn pace(&self) -> Option<Pace> {
        self.cadence.as_ref().map(|cadence| cadence.pace)
    }

    pub fn report(&self) -> Option<Report> {
        serde_json::from_str(self.report.as_ref()?.get()).ok()
    }
}

pub fn key(id: &HostId) -> ObjectKey<Head> {
    ObjectKey::short_lived(format!("{PREFIX}{}.json.gz", id.key()))
}

/// The last report of this incarnation.
pub async fn report_of(hub: &Hub, host: &Host) -> StoreResult<Option<Report>> {
    Ok(read(hub, &host.id).await?.latest_of(host).and_then(Latest::report))
}

/// Like [`report_of`], but `None` if the report is from a machine that a restore has replaced.
pub async fn own_report_of(hub: &Hub, host: &Host) -> StoreResult<Option<Report>> {
    let head = read(hub, &host.id).await?;
    Ok(head.latest_of(host).filter(|_| head.has_heard_since_restore(host)).and_then(Latest::report))
}

pub async fn read(hub: &Hub, id: &HostId) -> StoreResult<Head> {
    Ok(hub.records.read(&key(id)).await?.unwrap_or_default())
}
