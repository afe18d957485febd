//! Notes of work that a crash could leave half done. Whoever starts the work removes its note; the sweep does what
//! is left over. All such work is safe to do twice.

use cairn_model::{
    alerts::Notice,
    fields::RecordId,
    ids::{CustomerId, HostId},
    layout::Prefix,
};
use std::collections::BTreeSet;

use cairn_protocol::Timestamp;
use cairn_store::{ObjectKey, StoreResult};
use serde::{Deserialize, Serialize};

use crate::platform::hub::Hub;

pub const PREFIX: &str = Prefix::Pending.as_str();
/// Longer than any request lives, so a note this old has no owner.
pub const ABANDONED_AFTER_SECONDS: i64 = 90;

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(tag = "kind", rename_all = "snake_case")]
pub enum Work {
    /// Copy out the consequences that were committed in this record.
    Outbox { key: String },
    /// Bring each of the customer's hosts in line with whether it is blocked.
    MarkHosts { customer: CustomerId },
    /// Give a changed config to the hosts of this customer, or of all.
    SpreadConfig { customer: Option<CustomerId> },
    /// Delete those of these objects that the host's record does not name.
    Discard { host: HostId, keys: BTreeSet<String> },
    /// Do what this event's rules asked for.
    Event { id: RecordId },
    /// Make events of these.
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

/// A note that cannot be removed only makes the sweep look again.
pub async fn done(hub: &Hub, note: &ObjectKey<Work>) {
    if let Err(error) = hub.records.store().delete(note.as_str()).await {
        tracing::warn!(%error, "a note of finished work was left for the sweep");
    }
}
