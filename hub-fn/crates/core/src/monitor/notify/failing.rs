//! The alert `channel_failing`. A sweep reads a queue for it only while that queue is known to be failing.

use cairn_model::{
    CustomerId, Prefix, RecordId,
    alerts::{Kind, Notice},
};
use cairn_store::{StoreResult, damaged::unless_damaged};
use serde::Deserialize;

use super::{
    channel::{self, Channel},
    queue,
    trouble::Trouble,
};
use crate::{
    monitor::{
        alerts::readings::{Reading, ReadingSet},
        fleet::{self, HostlessAlerts},
    },
    platform::Hub,
};

/// Reads a queue without building its backlog in memory. Never written.
#[derive(Deserialize)]
struct TroubleOnly {
    trouble: Option<Trouble>,
}

pub(super) async fn track(hub: &Hub, channel: &RecordId) {
    fleet::track_hostless(hub, queue::key::<()>(channel).as_str()).await;
}

pub fn is_queue(record: &str) -> bool {
    record.starts_with(Prefix::ChannelQueues.as_str())
}

/// A subject ends with the id, as names need not be unique.
fn is_about(subject: Option<&str>, channel: &RecordId) -> bool {
    subject.is_some_and(|subject| subject.ends_with(&format!(" ({channel})")))
}

/// Whether `channel` is told of another's failure. One that is limited to some customers may be read by them, so it is
/// told only if it serves the default customer, or every customer that the failing one does.
pub(super) fn is_for(channel: &Channel, all: &[Channel], notice: &Notice) -> bool {
    let reach = &channel.routing.customers;
    let failing = all.iter().find(|other| is_about(notice.subject.as_deref(), &other.id));
    let served = failing.and_then(|failing| failing.routing.customers.only());
    failing.is_none_or(|failing| failing.id != channel.id)
        && (reach.covers(&CustomerId::default()) || served.is_some_and(|ids| ids.iter().all(|id| reach.covers(id))))
        && channel.routing.passes(notice, |_| true)
}

/// A reading for each queue that is tracked. Those that work again, or whose channel is gone, cease to be tracked.
pub async fn readings(hub: &Hub, hostless: &mut HostlessAlerts) -> StoreResult<ReadingSet> {
    let mut set = ReadingSet { kind: Kind::ChannelFailing, readings: Vec::new(), is_complete: false };
    let tracked = Vec::from_iter(hostless.records.iter().filter_map(|record| queue::channel_of(record)));
    if tracked.is_empty() {
        return Ok(set);
    }
    // What is damaged says nothing of whether a channel works, so its alert stays as it is.
    let Some(channels) = unless_damaged(channel::all(hub).await.map(Some))? else { return Ok(set) };
    for id in tracked {
        let (key, mut reading) = (queue::key::<TroubleOnly>(&id), None);
        if let Some(channel) = channels.iter().find(|channel| channel.id == id) {
            let Some(Some(queue)) = unless_damaged(hub.records.read(&key).await.map(Some))? else { continue };
            reading = Some(read(channel, queue.trouble.filter(|trouble| trouble.is_lasting)));
        }
        if reading.as_ref().is_none_or(|reading| reading.value == Some(0.0)) {
            hostless.records.remove(key.as_str());
        }
        // A channel that was deleted or renamed has not recovered.
        let subject = reading.as_ref().and_then(|reading| reading.subject.as_deref());
        let open = hostless.states.values().filter(|state| state.kind == Kind::ChannelFailing);
        let moot = open.map(|state| state.subject.as_deref()).filter(|it| is_about(*it, &id) && *it != subject);
        set.readings.extend(moot.map(Reading::moot));
        set.readings.extend(reading);
    }
    Ok(set)
}

fn read(channel: &Channel, trouble: Option<Trouble>) -> Reading {
    let (name, service) = (&channel.name, channel.kind.service().label);
    Reading::fact(&format!("{name} ({})", channel.id), Some(trouble.is_some()), |_| match &trouble {
        Some(trouble) => format!("The channel {name} ({service}) cannot deliver messages: {}", trouble.cause),
        None => format!("The channel {name} ({service}) delivers messages again"),
    })
}
