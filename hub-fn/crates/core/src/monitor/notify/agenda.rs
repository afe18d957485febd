//! When each queue next needs a look. It is small, and all that an idle sweep reads.

use cairn_model::{fields::RecordId, layout::Prefix};
use std::collections::BTreeMap;

use cairn_protocol::Timestamp;
use cairn_store::{Edit, ObjectKey, StoreResult};
use serde::{Deserialize, Serialize};

use super::queue::SKEW_SECONDS;
use crate::platform::hub::Hub;

#[derive(Default, Serialize, Deserialize)]
struct Agenda {
    queues: BTreeMap<RecordId, Item>,
}

#[derive(Default, Serialize, Deserialize)]
struct Item {
    due_at: Timestamp,
    /// When that was set. If it is still to come, the clock was ahead, and the queue must not sleep until then.
    #[serde(default)]
    postponed_at: Timestamp,
    /// New at each waking, so that a sweep which saw the queue before that cannot put it back to sleep.
    ticket: String,
}

pub struct Due {
    pub channel: RecordId,
    ticket: String,
}

fn key() -> ObjectKey<Agenda> {
    Prefix::DeliveryAgenda.key()
}

/// Call it after the write to the queue, never before.
pub async fn wake(hub: &Hub, channels: &[RecordId]) -> StoreResult<()> {
    let edit = |agenda: Option<Agenda>| {
        let mut agenda = agenda.unwrap_or_default();
        for channel in channels {
            let item = agenda.queues.entry(channel.clone()).or_default();
            (item.due_at, item.ticket) = (Timestamp::default(), hub.entropy.id());
        }
        Ok(Edit::write(agenda, ()))
    };
    hub.records.update(&key(), edit).await
}

pub async fn due(hub: &Hub) -> StoreResult<Vec<Due>> {
    let (agenda, now) = (hub.records.read(&key()).await?.unwrap_or_default(), hub.clock.now());
    let due = agenda
        .queues
        .into_iter()
        .filter(|(_, item)| item.due_at <= now || item.postponed_at.seconds_since(now) > SKEW_SECONDS);
    Ok(due.map(|(channel, item)| Due { channel, ticket: item.ticket }).collect())
}

/// Puts each queue to sleep until its time, or with `None` until it is woken.
pub async fn postpone(hub: &Hub, rests: &[(Due, Option<Timestamp>)]) -> StoreResult<()> {
    let now = hub.clock.now();
    let edit = |agenda: Option<Agenda>| {
        let (mut agenda, mut changed) = (agenda.unwrap_or_default(), false);
        for (due, until) in rests {
            let Some(item) = agenda.queues.get_mut(&due.channel).filter(|item| item.ticket == due.ticket) else {
                continue;
            };
            changed |= Some(item.due_at) != *until || item.postponed_at > now;
            match until {
                Some(until) => (item.due_at, item.postponed_at) = (*until, now),
                None => drop(agenda.queues.remove(&due.channel)),
            }
        }
        Ok(if changed { Edit::write(agenda, ()) } else { Edit::keep(()) })
    };
    hub.records.update(&key(), edit).await
}
