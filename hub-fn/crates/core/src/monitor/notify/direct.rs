//! Sends notices from memory, past the queues, for when the store or the sweep is what has failed.

use std::{collections::BTreeMap, time::Duration};

use cairn_model::{
    DAY, RecordId,
    alerts::{Event, Notice},
};
use cairn_protocol::Timestamp;
use cairn_store::StoreResult;
use futures_util::future::join_all;
use tokio::time::timeout;

use super::{
    channel::{self, Channel},
    compose::Composer,
    owners::Owners,
    schedule,
    send::send,
};
use crate::platform::Hub;

const READ_TIMEOUT: Duration = Duration::from_secs(3);
const RETRY_SECONDS: i64 = 60;
/// For one channel. The oldest goes first.
const MAX_WAITING: usize = 20;

/// The notices that each channel has yet to take.
#[derive(Default)]
pub struct Unsent {
    pub by_channel: BTreeMap<RecordId, Vec<Notice>>,
    tried_at: Timestamp,
}

impl Unsent {
    pub fn is_due(&self, now: Timestamp) -> bool {
        !self.by_channel.is_empty() && now.seconds_since(self.tried_at).abs() >= RETRY_SECONDS
    }

    /// Sends the new notices to each channel that wants them, after those that wait for it. False if the channels
    /// are not known, in which case the new notices are left to the caller.
    pub async fn send(&mut self, hub: &Hub, notices: &[Notice]) -> bool {
        let now = hub.clock.now();
        if notices.is_empty() && !self.is_due(now) {
            return true;
        }
        let Some(channels) = last_known(hub).await else { return false };
        let mut earlier = std::mem::take(&mut self.by_channel);
        // They give the time zone. Without the store, times are in UTC.
        let owners = timeout(READ_TIMEOUT, Owners::of(hub, &[])).await.ok().and_then(Result::ok).unwrap_or_default();
        let attempts = channels.iter().filter(|channel| channel.serves_operators()).map(|channel| {
            let mut waiting = earlier.remove(&channel.id).unwrap_or_default();
            waiting.retain(|notice| now.seconds_since(notice.at) < DAY);
            waiting.extend(notices.iter().filter(|notice| channel.routing.admits(notice, |_| true)).cloned());
            waiting.retain(|notice| notice.event != Event::Withdrawn || channel.kind.service().has_incidents());
            waiting.drain(..waiting.len().saturating_sub(MAX_WAITING));
            drain(hub, channel, &owners, waiting)
        });
        let attempts: Vec<_> = attempts.collect();
        self.by_channel = join_all(attempts).await.into_iter().filter(|(_, left)| !left.is_empty()).collect();
        self.tried_at = now;
        true
    }
}

/// Sends in order, and answers with what is left after the first failure.
async fn drain(hub: &Hub, channel: &Channel, owners: &Owners, mut waiting: Vec<Notice>) -> (RecordId, Vec<Notice>) {
    while let Some(notice) = waiting.first() {
        let composer = Composer { hub, channel, id: &notice.id, now: hub.clock.now() };
        if let Some(message) = composer.notices(None, std::slice::from_ref(notice), owners)
            && let Err(failure) = send(hub, channel, &message).await
        {
            tracing::warn!(channel = %channel.id, cause = failure.cause, "a message about the hub was not delivered");
            break;
        }
        waiting.remove(0);
    }
    (channel.id.clone(), waiting)
}

/// The channels as they are stored, or else as they were last read or written.
async fn last_known(hub: &Hub) -> Option<Vec<Channel>> {
    match timeout(READ_TIMEOUT, channel::all(hub)).await {
        Ok(Ok(channels)) => Some(channels),
        _ => hub.records.last_good(&channel::key()).map(|stored| stored.channels),
    }
}

/// Whether there is a channel. Reading them also keeps them in memory, for when the store cannot be read.
pub async fn has_any_channel(hub: &Hub) -> StoreResult<bool> {
    Ok(!channel::all(hub).await?.is_empty())
}

/// Rebuilds the schedule: each queue is looked at, and then says when it is due.
pub async fn wake_all(hub: &Hub) -> StoreResult<()> {
    schedule::wake(hub, &Vec::from_iter(channel::all(hub).await?.into_iter().map(|channel| channel.id))).await
}
