//! A guest's head: the one object that its report writes.
//!
//! It lies beside its host's, so the sweep's listing of heads shows which have changed at no further cost.

use cairn_model::{
    host,
    ids::{GuestId, HostId},
    rate_limit::LeakyBucket,
};
use cairn_protocol::{
    Timestamp,
    desired::Name,
    guest::App,
    report::{Cpu, Memory},
};
use cairn_store::{ObjectKey, StoreResult};
use serde::{Deserialize, Serialize};

use super::{day_history::DayHistory, issues::Issues};
use crate::{platform::hub::Hub, telemetry::reports::head::PREFIX};

/// Between a host's key and a guest's name. No host's name has a `~`, and the dot sorts it next to the host's own head.
const JOINT: &str = ".~";

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Head {
    /// With `durable_id`, tells this guest from a namesake.
    incarnation: String,
    durable_id: String,
    pub last_seen_at: Timestamp,
    pub controller_version: Option<String>,
    pub cpu: Option<Cpu>,
    pub memory: Option<Memory>,
    pub apps: Option<Vec<App>>,
    /// Sorted, in upper case. `None` if it has never said, which is not the same as saying that there is no restriction.
    pub allowed_countries: Option<Vec<String>>,
    pub issues: Issues,
    #[serde(rename = "trail")]
    pub day_history: DayHistory,
    #[serde(rename = "allowance")]
    pub(super) rate_limit: LeakyBucket,
}

impl Head {
    pub(super) fn blank(incarnation: &str, durable_id: &str) -> Self {
        Self { incarnation: incarnation.into(), durable_id: durable_id.into(), ..Self::default() }
    }

    pub(super) fn is_of(&self, incarnation: &str, durable_id: &str) -> bool {
        self.incarnation == incarnation && self.durable_id == durable_id
    }
}

pub fn key(id: &GuestId) -> ObjectKey<Head> {
    ObjectKey::new(format!("{PREFIX}{}{}.json.gz", stem(&id.host), id.name))
}

/// How the names of a host's guests' heads begin.
pub fn stem(host: &HostId) -> String {
    format!("{}{JOINT}", host.key())
}

/// `None` until this very guest has reported.
pub async fn read(hub: &Hub, id: &GuestId, incarnation: &str, durable_id: &str) -> StoreResult<Option<Head>> {
    Ok(hub.records.read(&key(id)).await?.filter(|head| head.is_of(incarnation, durable_id)))
}

/// Deletes the heads of those of these guests that the host's record does not name.
pub async fn discard(hub: &Hub, host: &HostId, names: &[Name]) -> StoreResult<()> {
    let roster = hub.records.read(&host::key(host)).await?.map(|host| host.managed.guests).unwrap_or_default();
    for name in names.iter().filter(|name| !roster.0.contains_key(name)) {
        hub.records.store().delete(key(&GuestId::new(host, name)).as_str()).await?;
    }
    Ok(())
}
