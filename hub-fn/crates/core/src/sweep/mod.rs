//! The sweep: everything that happens because time passes. Sweeps may overlap, be skipped or die half-way.

mod abandoned;
mod countries;
pub(crate) mod damage;
mod guests;
mod host;
mod listing;
mod lookups;
mod managed;
mod outbox;
mod pace;
mod part;
pub mod prompt;
mod redate;
pub(crate) mod retention;
mod rollups;
mod shard;
mod silence;
mod tokens;
pub mod watch;

use std::{fmt, sync::Arc, time::Duration};

use cairn_model::{ApiResult, Settings, TrustedTime};
use cairn_protocol::Timestamp;
use cairn_store::{StoreError, StoreResult};
use tokio::time::MissedTickBehavior;

use self::{
    listing::Listing,
    lookups::Lookups,
    pace::Pace,
    shard::{FollowUps, Hosts},
};
use crate::{
    automation::geo,
    monitor::{
        alerts::silences::{self, Silences},
        fleet, notify,
    },
    platform::{
        Hub,
        heartbeat::{self, OUTAGE_SECONDS, Returns, SweepClock},
        outbound, pending, settings,
    },
    workflows::migration,
};

pub use part::Part;

/// The soonest that a queue is looked at again, as when another instance is sending from it.
const DELIVERY_PAUSE_SECONDS: i64 = 2;
/// A row evaluated further ahead than this was dated by a wrong clock, and not by a later sweep.
const OVERTAKEN_SECONDS: i64 = 300;

#[derive(Debug, Default)]
pub struct Swept {
    pub hosts: usize,
    pub notices: usize,
    pub delivered: usize,
    pub rolled_up: usize,
    pub leftovers: usize,
}

impl fmt::Display for Swept {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { hosts, notices, delivered, rolled_up, leftovers } = self;
        write!(f, "Swept: hosts {hosts}, notices {notices}, messages delivered {delivered}, ")?;
        write!(f, "histories rolled up {rolled_up}, leftover work finished {leftovers}.")
    }
}

/// The inputs of one sweep.
struct Sweep {
    hub: Arc<Hub>,
    part: Part,
    pace: Pace,
    /// Read before anything is listed, so that the sweep's own duration never counts as a host's silence.
    now: Timestamp,
    /// The time that deletions use.
    time: TrustedTime,
    settings: Arc<Settings>,
    silences: Silences,
    returns: Returns,
    lookups: Lookups,
}

/// Keeps the first failure among independent steps, so that the others still run.
#[derive(Default)]
struct Faults(Option<StoreError>);

impl Faults {
    fn note<T: Default>(&mut self, outcome: StoreResult<T>) -> T {
        outcome.unwrap_or_else(|error| {
            self.0.get_or_insert(error);
            T::default()
        })
    }
}

pub async fn sweep(hub: &Arc<Hub>, part: Part) -> StoreResult<Swept> {
    let swept = async {
        let sweep = Sweep::begin(hub, part, Pace::Full, OUTAGE_SECONDS).await?;
        let (follow_ups, faults) = sweep.judge().await;
        sweep.finish(follow_ups, faults).await
    };
    let swept = swept.await;
    watch::note_sweep(hub, part, &swept).await;
    swept
}

/// Sweeps for ever. `hub` is called before each sweep, as an import may have replaced the hub.
pub async fn repeat<F: Future<Output = ApiResult<Arc<Hub>>>>(hub: impl Fn() -> F, every: Duration) {
    let outage_seconds = OUTAGE_SECONDS.max(3 * i64::try_from(every.as_secs()).unwrap_or_default());
    let mut ticks = tokio::time::interval(every);
    ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
    loop {
        ticks.tick().await;
        let begun = match hub().await {
            Ok(hub) => {
                let begun = Sweep::begin(&hub, Part::WHOLE, Pace::Within(every / 2), outage_seconds).await;
                if begun.is_err() {
                    watch::note_sweep(&hub, Part::WHOLE, &begun).await;
                }
                begun
            }
            Err(refusal) => Err(StoreError::Unavailable(refusal.message)),
        };
        let Ok(sweep) = begun.inspect_err(|error| tracing::error!(%error, "the sweep failed")) else { continue };
        let (follow_ups, faults) = sweep.judge().await;
        // A channel that hangs must not make the next sweep late.
        tokio::spawn(async move {
            let hub = sweep.hub.clone();
            let swept = sweep.finish(follow_ups, faults).await;
            watch::note_sweep(&hub, Part::WHOLE, &swept).await;
            match swept {
                Ok(swept) => tracing::debug!("{swept}"),
                Err(error) => tracing::error!(%error, "the sweep failed"),
            }
        });
    }
}

/// Sends what is due, and notes when more will be. Returns how many messages were delivered.
async fn deliver(hub: &Arc<Hub>) -> StoreResult<usize> {
    let delivered = notify::deliver(hub).await?;
    if let Some(at) = delivered.next_due {
        let now = hub.clock.now();
        hub.due.deliver_by(if at > now { at } else { now.plus_seconds(DELIVERY_PAUSE_SECONDS) });
    }
    Ok(delivered.count)
}

impl Sweep {
    async fn begin(hub: &Arc<Hub>, part: Part, pace: Pace, outage_seconds: i64) -> StoreResult<Self> {
        let now = hub.clock.now();
        let (settings, silences) = tokio::try_join!(settings::fresh(hub), silences::read(hub))?;
        let clock = heartbeat::record_sweep(hub, now, outage_seconds).await?;
        Ok(Self::new(hub, (part, pace), now, clock, settings, silences))
    }

    fn new(
        hub: &Arc<Hub>,
        (part, pace): (Part, Pace),
        now: Timestamp,
        SweepClock { returns, time }: SweepClock,
        settings: Arc<Settings>,
        silences: Silences,
    ) -> Self {
        Self { hub: hub.clone(), part, pace, now, time, settings, silences, returns, lookups: Lookups::default() }
    }

    /// Whether a later sweep has already evaluated a row. Evaluating it at an earlier time would undo that work.
    fn is_overtaken_by(&self, evaluated_at: Timestamp) -> bool {
        evaluated_at > self.now && evaluated_at.seconds_since(self.now) < OVERTAKEN_SECONDS
    }

    /// Brings the shards up to date, and hands their notices to the channels.
    async fn judge(&self) -> (FollowUps, Faults) {
        let (mut follow_ups, mut faults) = (FollowUps::default(), Faults::default());
        let walk = async {
            let spans = self.part.share_of(fleet::spans(&self.hub).await?);
            let listing = Listing::of(&self.hub, &spans).await?;
            for span in spans {
                match shard::sweep_span(self, span, Hosts::Listed(&listing), &mut follow_ups).await {
                    damaged @ Err(StoreError::Corrupt { .. }) => faults.note(damaged),
                    other => other?,
                }
            }
            Ok(())
        };
        let walked = walk.await;
        faults.note(walked);
        faults.note(outbox::flush(&self.hub, &follow_ups).await);
        (follow_ups, faults)
    }

    async fn finish(self, follow_ups: FollowUps, mut faults: Faults) -> StoreResult<Swept> {
        let hub = &self.hub;
        let (delivered, rolled_up) = tokio::join!(deliver(hub), rollups::roll_up_all(&self, &follow_ups.to_roll_up));
        let mut swept = Swept {
            hosts: follow_ups.hosts,
            notices: follow_ups.unsent.iter().map(|(_, unsent)| unsent.notices.len()).sum(),
            delivered: faults.note(delivered),
            rolled_up: faults.note(rolled_up),
            leftovers: 0,
        };
        faults.note(managed::catch_up_all(&self, &follow_ups.managed_due).await);
        faults.note(guests::delete_departed(&self, &follow_ups.departed_guests).await);
        if self.part.is_first() {
            let notes = faults.note(hub.records.list_all(pending::PREFIX).await);
            swept.leftovers = faults.note(abandoned::finish(hub, &notes, &self.time).await);
            damage::track(hub, &notes).await;
            faults.note(geo::sweep(hub, &notes).await);
            faults.note(migration::advance(hub, &self.settings).await);
            faults.note(retention::hourly(hub, &self.settings, &self.time).await);
        }
        faults.0.map_or(Ok(()), Err)?;
        if let Some(url) = self.settings.sweep_ping_url.as_ref().filter(|_| self.part.is_first())
            && let Err(cause) = outbound::ping(url).await
        {
            tracing::warn!(cause, "sweep_ping_url was not reached");
        }
        Ok(swept)
    }
}
