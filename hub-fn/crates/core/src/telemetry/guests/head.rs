//! A guest's head: the one object that its report writes.
//!
//! It is stored beside its host's head, so the sweep's one listing of heads also shows which guests have reported.

use cairn_model::{GuestId, HostId, host, rate_limit::LeakyBucket};
use cairn_protocol::{
    Timestamp,
    desired::Name,
    guest::App,
    report::{Cpu, Memory},
};
use cairn_store::{ObjectKey, StoreResult};
use serde::{Deserialize, Serialize};

use super::{day_history::DayHistory, issues::Issues};
use crate::{platform::Hub, telemetry::reports::head::PREFIX};

/// Separates a host's key from a guest's name. No host's name has a `~`, and the dot sorts it next to the host's head.
const JOINT: &str = ".~";

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Head {
    /// The host's incarnation. With `durable_id`, it tells this guest from an earlier one of the same name.
    incarnation: String,
    durable_id: String,
    pub last_seen_at: Timestamp,
    pub controller_version: Option<String>,
    pub cpu: Option<Cpu>,
    pub memory: Option<Memory>,
    pub apps: Option<Vec<App>>,
    /// Country codes, sorted and in upper case. `None` means never reported, whereas empty means no restriction.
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

/// The prefix of the names of all the heads of a host's guests.
pub fn stem(host: &HostId) -> String {
    format!("{}{JOINT}", host.key())
}

/// Reads a guest's head. `None` if there is none, or it belongs to an earlier guest of the same name.
pub async fn read(hub: &Hub, id: &GuestId, incarnation: &str, durable_id: &str) -> StoreResult<Option<Head>> {
    Ok(hub.records.read(&key(id)).await?.filter(|head| head.is_of(incarnation, durable_id)))
}

/// Deletes the head of each of these guests, unless the host's record names the guest.
pub async fn discard(hub: &Hub, host: &HostId, names: &[Name]) -> StoreResult<()> {
    let roster = hub.records.read(&host::key(host)).await?.map(|host| host.managed.guests).unwrap_or_default();
    for name in names.iter().filter(|name| roster.get(name).is_none()) {
        hub.records.store().delete(key(&GuestId::new(host, name)).as_str()).await?;
    }
    Ok(())
}
