//! Notes that tell the sweep of geo work. They are stored among the pending notes, which it lists anyway, and a note's
//! key holds all of its content.
//!
//! A note is written before the change that it announces. Every sweep acts on it until that change can no longer be in
//! flight, so a crash loses no change and none is delayed.

use std::collections::BTreeSet;

use cairn_model::CustomerId;
use cairn_protocol::Timestamp;
use cairn_store::{ObjectKey, StoreResult, damaged::unless_damaged};
use serde_json::{Value, json};

use super::state;
use crate::platform::{Hub, pending};

/// The changes of one minute share a note.
const MINUTE: i64 = 60;

pub struct Note {
    pub due_at: Timestamp,
    /// The customer whose guests may have changed their allowed countries.
    pub customer: Option<CustomerId>,
}

impl Note {
    pub fn now(customer: Option<&CustomerId>, now: Timestamp) -> Self {
        Self { due_at: now.floor(MINUTE), customer: customer.cloned() }
    }

    pub fn parse(key: &str) -> Option<Self> {
        let name = key.strip_prefix(pending::PREFIX)?.strip_prefix("geo-")?.strip_suffix(".json")?;
        let (seconds, customer) = name.split_once('-').unwrap_or((name, ""));
        let note = Self { due_at: Timestamp::from_seconds(seconds.parse().ok()?), customer: customer.parse().ok() };
        (note.key().as_str() == key).then_some(note)
    }

    pub fn key(&self) -> ObjectKey<Value> {
        let customer = self.customer.as_ref().map(|id| format!("-{id}")).unwrap_or_default();
        ObjectKey::new(format!("{}geo-{}{customer}.json", pending::PREFIX, self.due_at.seconds()))
    }

    pub fn is_spent(&self, now: Timestamp) -> bool {
        now.seconds_since(self.due_at) >= MINUTE + pending::ABANDONED_AFTER_SECONDS
    }

    pub async fn write(&self, hub: &Hub) -> StoreResult<()> {
        hub.records.create_once(&self.key(), &json!({})).await.map(drop)
    }
}

/// Makes the next sweep read again whether these customers exist, and what their guests allow.
pub async fn wake(hub: &Hub, customers: &BTreeSet<CustomerId>) -> StoreResult<()> {
    if customers.is_empty() {
        return Ok(());
    }
    // Damage here must not stop hosts' alerts. The hourly check raises an alert for it.
    let state = unless_damaged(state::read(hub).await)?;
    for customer in customers.iter().filter(|id| state.knows(id)) {
        Note::now(Some(customer), hub.clock.now()).write(hub).await?;
    }
    Ok(())
}

/// Makes the next sweep check Cloudflare for drift.
pub async fn hourly(hub: &Hub) -> StoreResult<()> {
    if state::read(hub).await.is_ok_and(|state| state.placements.is_empty()) {
        return Ok(());
    }
    Note::now(None, hub.clock.now()).write(hub).await
}
