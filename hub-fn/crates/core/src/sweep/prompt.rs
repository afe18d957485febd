//! Evaluates single hosts between sweeps: one whose report has news, and one whose stale or down time has come.
//!
//! It goes through the sweep's own code and commits in the same way, so the two may overlap.

use std::{collections::BTreeSet, sync::Arc, time::Duration};

use cairn_model::ApiResult;
use cairn_store::{StoreError, StoreResult};
use tokio::time::{Instant, sleep};

use super::{
    Sweep, deliver, outbox,
    pace::Pace,
    part::Part,
    shard::{self, FollowUps, Hosts},
};
use crate::{
    monitor::{alerts::silences, fleet},
    platform::{Hub, heartbeat, settings},
};

/// Hosts that become due within one pause are evaluated together, and make one message.
const PAUSE: Duration = Duration::from_millis(500);
const PAUSE_AFTER_FAILURE: Duration = Duration::from_secs(5);

/// For a process that is frozen between requests: it calls this before it answers one.
pub async fn catch_up(hub: &Arc<Hub>) {
    let keys = hub.due.take_hosts(hub.clock.now());
    if keys.is_empty() {
        return;
    }
    let outcome = async { if evaluate(hub, &keys).await? { deliver(hub).await } else { Ok(0) } };
    if let Err(error) = outcome.await {
        tracing::warn!(%error, "a report was left for the sweep to evaluate");
    }
}

/// Runs for ever. `current` gives the hub as it is, and `confirmed` first checks that no import has replaced it.
pub async fn repeat<F: Future<Output = ApiResult<Arc<Hub>>>>(
    current: impl Fn() -> Arc<Hub>,
    confirmed: impl Fn() -> F,
) {
    let work = async {
        loop {
            let began = Instant::now();
            let pause = match step(&current(), &confirmed).await {
                // When a whole fleet fails, this takes at most half of the time, and its batches grow instead.
                Ok(()) => PAUSE.max(began.elapsed()).min(PAUSE_AFTER_FAILURE),
                Err(error) => {
                    tracing::warn!(%error, "hosts could not be evaluated between sweeps");
                    PAUSE_AFTER_FAILURE
                }
            };
            sleep(pause).await;
        }
    };
    let tick = async {
        loop {
            let hub = current();
            hub.presence.tick(hub.clock.now());
            sleep(Duration::from_secs(1)).await;
        }
    };
    tokio::join!(work, tick);
}

async fn step<F: Future<Output = ApiResult<Arc<Hub>>>>(hub: &Arc<Hub>, confirmed: impl Fn() -> F) -> StoreResult<()> {
    let now = hub.clock.now();
    let (keys, is_delivery_due) = (hub.due.take_hosts(now), hub.due.take_delivery(now));
    if keys.is_empty() && !is_delivery_due {
        return Ok(());
    }
    let outcome = async {
        let hub = confirmed().await.map_err(|refusal| StoreError::Unavailable(refusal.message))?;
        if (!keys.is_empty() && evaluate(&hub, &keys).await?) || is_delivery_due {
            // A channel that hangs must not delay the next host.
            tokio::spawn(async move {
                drop(deliver(&hub).await.inspect_err(|error| tracing::warn!(%error, "messages wait for the sweep")));
            });
        }
        Ok(())
    };
    let outcome: StoreResult<()> = outcome.await;
    // Damage does not pass by itself, and the sweep tells of it.
    if outcome.as_ref().is_err_and(|error| !matches!(error, StoreError::Corrupt { .. })) {
        hub.due.add_news(keys);
        hub.due.deliver_by(now);
    }
    outcome
}

/// True if there is something to deliver.
async fn evaluate(hub: &Arc<Hub>, keys: &BTreeSet<String>) -> StoreResult<bool> {
    let now = hub.clock.now();
    let (settings, silences, clock, spans) = tokio::try_join!(
        settings::cached(hub),
        silences::read(hub),
        heartbeat::read_clock(hub, now),
        fleet::spans(hub)
    )?;
    let sweep = Sweep::new(hub, (Part::WHOLE, Pace::Full), now, clock, settings, silences);
    let mut follow_ups = FollowUps::default();
    for span in spans {
        if keys.range(span.start().to_owned()..).next().is_some_and(|key| span.overlaps(key, key)) {
            shard::sweep_span(&sweep, span, Hosts::Only(keys), &mut follow_ups).await?;
        }
    }
    hub.due.add_news(std::mem::take(&mut follow_ups.contested));
    hub.due.looming(now).into_iter().for_each(|crossing| follow_ups.wait_for(crossing));
    outbox::flush(hub, &follow_ups).await?;
    Ok(!follow_ups.unsent.is_empty())
}
