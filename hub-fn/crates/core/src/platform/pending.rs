//! Notes of work that a crash could leave half done. A request writes a note before the work and deletes it afterwards.
//! The sweep finishes the work of any note that is left, so all of it must be safe to do twice.

use cairn_model::{CustomerId, HostId, Prefix, RecordId, alerts::Notice};
use std::collections::BTreeSet;

use cairn_protocol::Timestamp;
use cairn_store::{ObjectKey, StoreResult};
use serde::{Deserialize, Serialize};

use crate::platform::hub::Hub;

pub const PREFIX: &str = Prefix::Pending.as_str();
/// Longer than any request runs, so a note this old has been abandoned.
pub const ABANDONED_AFTER_SECONDS: i64 = 90;

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(tag = "kind", rename_all = "snake_case")]
pub enum Work {
    /// Copy the audit events in this record's outbox to the log.
    Outbox { key: String },
    /// Copy the customer's block state to each of its hosts.
    MarkHosts { customer: CustomerId },
    /// Give a changed config to the hosts of this customer, or of all.
    SpreadConfig { customer: Option<CustomerId> },
    /// Delete each of these objects, unless the host's record names it.
    Discard { host: HostId, keys: BTreeSet<String> },
    /// End whatever names this host, if it has been deleted.
    EndWithHost { host: HostId },
    /// End whatever names this customer, if it has been deleted.
    EndWithCustomer { customer: CustomerId },
    /// Carry out the automations that this event matched.
    Event { id: RecordId },
    /// Raise an event for each of these alert notices.
    AlertEvents { notices: Vec<Notice> },
}

/// The key that every note made before `time` sorts below.
pub fn key_at(time: Timestamp) -> String {
    format!("{PREFIX}{:015}", time.millis())
}

pub async fn note(hub: &Hub, work: &Work) -> StoreResult<ObjectKey<Work>> {
    let key = ObjectKey::new(format!("{}-{}.json", key_at(hub.clock.now()), hub.entropy.id()));
    hub.records.create_once(&key, work).await?;
    Ok(key)
}

/// Deletes a note. If that fails, the sweep merely repeats the work.
pub async fn done(hub: &Hub, note: &ObjectKey<Work>) {
    if let Err(error) = hub.records.store().delete(note.as_str()).await {
        tracing::warn!(%error, "a note of finished work was left for the sweep");
    }
}
