//! Sends what is due: every channel at once, and one message at a time within each.

use std::{sync::Arc, time::Duration};

use cairn_model::RecordId;
use cairn_protocol::Timestamp;
use cairn_store::{Edit, StoreError, StoreResult};
use tokio::time::{Instant, sleep};

use super::{
    channel::{self, Channel},
    failing,
    message::{Message, Sent},
    queue::{self, Next, Queue, Visit},
    schedule,
    send::send,
};
use crate::platform::{Hub, heartbeat};

/// No attempt is claimed after this. With the longest, a mail's, a call ends within Lambda's limit on a sweep.
const BUDGET: Duration = Duration::from_secs(10);

#[derive(Debug, Default)]
pub struct Delivered {
    pub count: usize,
    /// When a queue next has something to do, unless it is woken sooner. It may have passed already.
    pub next_due: Option<Timestamp>,
}

/// Safe to call again while an earlier call waits for a slow channel, and from several hubs at once.
pub async fn deliver(hub: &Arc<Hub>) -> StoreResult<Delivered> {
    let deadline = Instant::now() + BUDGET;
    let (due, mut next_due) = schedule::due(hub).await?;
    if due.is_empty() {
        return Ok(Delivered { count: 0, next_due });
    }
    // Read after the schedule, so a channel that is missing here has been deleted, and is not merely new.
    let channels = channel::all(hub).await?;
    let mut tasks = Vec::new();
    for due in due {
        let (hub, id) = (hub.clone(), due.channel.clone());
        let task = match channels.iter().find(|channel| channel.id == id) {
            Some(channel) => tokio::spawn(drain(hub, channel.clone(), deadline)),
            None => tokio::spawn(discard(hub, id)),
        };
        tasks.push((due, task));
    }
    let (mut delivered, mut sleeps, mut outcome) = (0, Vec::new(), Ok(()));
    for (due, task) in tasks {
        match task.await.unwrap_or_else(|cause| Err(StoreError::Unavailable(format!("a delivery ended: {cause}")))) {
            Ok((count, last)) => {
                delivered += count;
                let until = match last {
                    Next::SleepUntil(until) => {
                        sleeps.push((due, until));
                        until
                    }
                    Next::Taken(until) => Some(until),
                    Next::Send(_) => None,
                };
                next_due = next_due.into_iter().chain(until).min();
            }
            Err(error) => outcome = Err(error),
        }
    }
    if !sleeps.is_empty() {
        schedule::postpone(hub, &sleeps).await?;
    }
    outcome.map(|()| Delivered { count: delivered, next_due })
}

async fn discard(hub: Arc<Hub>, channel: RecordId) -> StoreResult<(usize, Next)> {
    hub.records.store().delete(queue::key::<Queue>(&channel).as_str()).await?;
    Ok((0, Next::SleepUntil(None)))
}

/// One write both records an attempt and claims the next.
async fn drain(hub: Arc<Hub>, channel: Channel, deadline: Instant) -> StoreResult<(usize, Next)> {
    let (holder, mut delivered) = (hub.entropy.id(), 0);
    let mut last: Option<(Box<Message>, Sent)> = None;
    loop {
        // However slow the store, each sweep makes one attempt.
        let has_time = last.is_none() || Instant::now() < deadline;
        let (key, now) = (queue::key::<Queue>(&channel.id), hub.clock.now());
        let stored = hub.records.load(&key).await?;
        let time =
            heartbeat::trusted_time_if(stored.as_ref().is_some_and(|it| it.data().has_old(now)), &hub, now).await?;
        let step = |queue: Option<Queue>| {
            let Some(mut queue) = queue else { return StoreResult::Ok(Edit::keep((Next::SleepUntil(None), false))) };
            let (now, fresh_id) = (hub.clock.now(), hub.entropy.id());
            let visit = Visit { hub: &hub, channel: &channel, holder: &holder, now, time: &time, fresh_id, has_time };
            if let Some((message, result)) = &last {
                queue.record(&visit, message, result);
            }
            let (next, changed) = queue.advance(&visit);
            let is_failing = queue.is_failing();
            Ok(Edit::write_if(changed || last.is_some(), queue, (next, is_failing)))
        };
        let message = match hub.records.update_from(&key, stored, step).await? {
            (Next::Send(message), _) => message,
            (other, is_failing) => {
                // This comes before the queue is put to sleep, so after a crash it is done again.
                if is_failing {
                    failing::track(&hub, &channel.id).await;
                }
                return Ok((delivered, other));
            }
        };
        if last.is_some() {
            sleep(Duration::from_millis(channel.kind.service().pause_millis)).await;
        }
        let result = send(&hub, &channel, &message).await;
        match &result {
            Ok(_) => delivered += 1,
            Err(failure) => tracing::warn!(channel = %channel.id, cause = failure.cause, "a message was not delivered"),
        }
        last = Some((message, result));
    }
}
