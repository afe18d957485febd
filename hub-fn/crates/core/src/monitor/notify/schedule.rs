//! When each queue is next due. With nothing to send, this small object is all that a sweep reads.

use std::collections::BTreeMap;

use cairn_model::{Prefix, RecordId};
use cairn_protocol::Timestamp;
use cairn_store::{ObjectKey, StoreResult};
use serde::{Deserialize, Serialize};

use super::queue::SKEW_SECONDS;
use crate::platform::Hub;

#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Schedule {
    queues: BTreeMap<RecordId, Item>,
}

#[derive(Default, Serialize, Deserialize)]
struct Item {
    due_at: Timestamp,
    /// When `due_at` was set. If this is in the future, the clock was wrong then, and the queue is due at once.
    #[serde(default)]
    postponed_at: Timestamp,
    /// New at each waking, so that a sweep which saw the queue before that cannot put it back to sleep.
    ticket: String,
}

pub struct Due {
    pub channel: RecordId,
    ticket: String,
}

fn key() -> ObjectKey<Schedule> {
    Prefix::DeliverySchedule.key()
}

/// Makes the queues due now. Call it after writing to them, or a sweep may find them empty and put them back to sleep.
pub async fn wake(hub: &Hub, channels: &[RecordId]) -> StoreResult<()> {
    let edit = |schedule: &mut Schedule| {
        for channel in channels {
            let item = schedule.queues.entry(channel.clone()).or_default();
            (item.due_at, item.ticket) = (Timestamp::default(), hub.entropy.id());
        }
        true
    };
    hub.records.amend_or_default(&key(), edit).await
}

/// The queues that are due, and when the first of the others will be.
pub async fn due(hub: &Hub) -> StoreResult<(Vec<Due>, Option<Timestamp>)> {
    let (schedule, now) = (hub.records.read(&key()).await?.unwrap_or_default(), hub.clock.now());
    let is_due = |item: &Item| item.due_at <= now || item.postponed_at.seconds_since(now) > SKEW_SECONDS;
    let next = schedule.queues.values().filter(|item| !is_due(item)).map(|item| item.due_at).min();
    let due = schedule.queues.into_iter().filter(|(_, item)| is_due(item));
    Ok((due.map(|(channel, item)| Due { channel, ticket: item.ticket }).collect(), next))
}

/// Puts each queue to sleep until its time, or with `None` until it is woken.
pub async fn postpone(hub: &Hub, sleeps: &[(Due, Option<Timestamp>)]) -> StoreResult<()> {
    let now = hub.clock.now();
    let edit = |schedule: &mut Schedule| {
        let mut changed = false;
        for (due, until) in sleeps {
            let Some(item) = schedule.queues.get_mut(&due.channel).filter(|item| item.ticket == due.ticket) else {
                continue;
            };
            changed |= Some(item.due_at) != *until || item.postponed_at > now;
            match until {
                Some(until) => (item.due_at, item.postponed_at) = (*until, now),
                None => drop(schedule.queues.remove(&due.channel)),
            }
        }
        changed
    };
    hub.records.amend_or_default(&key(), edit).await
}
