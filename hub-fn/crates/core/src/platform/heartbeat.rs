//! The hub's record of its own sweeps. A gap between sweeps means that the hub was down, so hosts could not report.

use cairn_model::{Prefix, TrustedTime, host::reporting::Absence, trusted_time::Jump};
use cairn_protocol::Timestamp;
use cairn_store::{Edit, ObjectKey, Records, StoreError, StoreResult};
use serde::{Deserialize, Serialize};

use crate::platform::hub::Hub;

/// A longer gap between sweeps is an outage: three missed, at the usual one a minute.
pub const OUTAGE_SECONDS: i64 = 180;
/// A gap of this length may be a short break, unless the schedule is that slow.
const BREAK_SECONDS: i64 = 90;
const EXCUSES_IN_A_ROW: u32 = 2;
/// Long gaps count as consecutive until sweeps have been on time for this long, which exceeds hosts' usual grace.
const STEADY_SECONDS: i64 = 900;

#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Heartbeat {
    swept_at: Timestamp,
    resumed_at: Option<Timestamp>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    interrupted_at: Option<Timestamp>,
    /// The gap before the last sweep, long or not.
    #[serde(default)]
    previous_gap_seconds: i64,
    /// When the last long gap ended, and its length.
    last_gap_at: Option<Timestamp>,
    last_gap_seconds: i64,
    long_gaps_in_a_row: u32,
    /// The trusted time as of the last sweep.
    trusted_time: Option<TrustedTime>,
}

/// What one sweep learns from the heartbeat.
pub struct SweepClock {
    pub returns: Returns,
    pub time: TrustedTime,
}

/// When the hub last came back.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Returns {
    /// From an outage of minutes or more.
    pub resumed_at: Option<Timestamp>,
    /// From a shorter break, such as a restart.
    pub interrupted_at: Option<Timestamp>,
}

#[derive(Default)]
pub struct Status {
    pub swept_at: Option<Timestamp>,
    pub clock_doubt: Option<Jump>,
}

fn key() -> ObjectKey<Heartbeat> {
    ObjectKey::new(format!("{}pulse.json", Prefix::Sweep))
}

pub async fn last_sweep(hub: &Hub) -> StoreResult<Option<Timestamp>> {
    Ok(status(&hub.records, hub.clock.now()).await?.swept_at)
}

pub async fn status(records: &Records, now: Timestamp) -> StoreResult<Status> {
    let of = |heartbeat: Heartbeat| Status {
        swept_at: Some(heartbeat.swept_at),
        clock_doubt: heartbeat.time().at(now).recent_jump(),
    };
    Ok(records.read(&key()).await?.map(of).unwrap_or_default())
}

/// Reads the trusted time only if something `is_due` by the clock. Otherwise it returns a time at which nothing is old.
pub async fn trusted_time_if(is_due: bool, hub: &Hub, now: Timestamp) -> StoreResult<TrustedTime> {
    if is_due { trusted_time(hub, now).await } else { Ok(TrustedTime::starting_at(now)) }
}

/// The trusted time, for code that deletes by age outside a sweep.
pub async fn trusted_time(hub: &Hub, now: Timestamp) -> StoreResult<TrustedTime> {
    match hub.records.read(&key()).await {
        Ok(Some(heartbeat)) => Ok(heartbeat.time().at(now)),
        Ok(None) | Err(StoreError::Corrupt { .. }) => Ok(TrustedTime::starting_at(now)),
        Err(error) => Err(error),
    }
}

/// Records a sweep. More than `outage_seconds` since the last one is an outage.
pub async fn record_sweep(hub: &Hub, now: Timestamp, outage_seconds: i64) -> StoreResult<SweepClock> {
    let edit = |heartbeat: Option<Heartbeat>| {
        let time =
            heartbeat.as_ref().map_or_else(|| TrustedTime::starting_at(now), |heartbeat| heartbeat.time().at(now));
        let stored = heartbeat.as_ref().map(Heartbeat::returns);
        let heartbeat = match heartbeat.map(|heartbeat| heartbeat.after(hub)) {
            None => Heartbeat { swept_at: now, ..Heartbeat::default() }.after(hub),
            // Instances and parts that sweep at nearly the same time share one write.
            Some(heartbeat) if now.millis_since(heartbeat.swept_at).abs() * 6 < outage_seconds * 1000 => {
                let returns = heartbeat.returns();
                return StoreResult::Ok(Edit::write_if(
                    stored != Some(returns),
                    heartbeat,
                    SweepClock { returns, time },
                ));
            }
            Some(heartbeat) => heartbeat.followed_at(now, outage_seconds),
        };
        let clock = SweepClock { returns: heartbeat.returns(), time: time.clone() };
        Ok(Edit::write(Heartbeat { trusted_time: Some(time), ..heartbeat }, clock))
    };
    let clock = hub.records.update(&key(), edit).await?;
    if let Some(jump) = clock.time.recent_jump().filter(|jump| jump.to == now) {
        tracing::warn!("{jump}");
    }
    Ok(clock)
}

/// What a sweep would learn now, without recording one.
pub async fn read_clock(hub: &Hub, now: Timestamp) -> StoreResult<SweepClock> {
    let heartbeat = hub.records.read(&key()).await?.unwrap_or(Heartbeat { swept_at: now, ..Heartbeat::default() });
    let heartbeat = heartbeat.after(hub);
    Ok(SweepClock { returns: heartbeat.returns(), time: heartbeat.time().at(now) })
}

/// Records that a server has started. However short the gap, agents may have begun to back off in it.
pub async fn note_start(hub: &Hub) {
    let now = hub.clock.now();
    // Until the heartbeat says otherwise, the hub may have been away for any time.
    hub.presence.note_start(Timestamp::default(), now);
    let edit = |heartbeat: Option<Heartbeat>| {
        let Some(heartbeat) = heartbeat else { return StoreResult::Ok(Edit::keep(())) };
        hub.presence.note_start(heartbeat.swept_at, now);
        Ok(Edit::write(heartbeat.after(hub), ()))
    };
    if let Err(error) = hub.records.update(&key(), edit).await {
        tracing::warn!(%error, "other instances were not told that this one has started");
    }
}

impl Heartbeat {
    fn returns(&self) -> Returns {
        Returns { resumed_at: self.resumed_at, interrupted_at: self.interrupted_at }
    }

    /// Takes in an absence that this instance has noticed by itself.
    fn after(mut self, hub: &Hub) -> Self {
        let now = hub.clock.now();
        if let Some(Absence { from, until }) = hub.presence.absence(now) {
            let is_outage = until.seconds_since(from) > OUTAGE_SECONDS;
            let returned_at = if is_outage { &mut self.resumed_at } else { &mut self.interrupted_at };
            // One in the future is from before the clock was set back.
            *returned_at = Some(until).max(returned_at.filter(|at| *at <= now));
        }
        self
    }

    fn time(&self) -> TrustedTime {
        self.trusted_time.clone().unwrap_or_else(|| TrustedTime::unbroken_until(self.swept_at))
    }

    fn followed_at(mut self, now: Timestamp, outage_seconds: i64) -> Self {
        let gap = now.seconds_since(self.swept_at);
        let resumed_at = self.resumed_at.map(|at| at.min(now));
        let usual = std::mem::replace(&mut self.previous_gap_seconds, gap);
        self.interrupted_at = self.interrupted_at.map(|at| at.min(now));
        if gap <= outage_seconds {
            if gap > BREAK_SECONDS.max(usual * 3 / 2).max(outage_seconds / 2) {
                self.interrupted_at = Some(now);
            }
            let is_steady = self.last_gap_at.is_none_or(|at| now.seconds_since(at).abs() >= STEADY_SECONDS);
            let long_gaps_in_a_row = if is_steady { 0 } else { self.long_gaps_in_a_row };
            return Self { swept_at: now, resumed_at, long_gaps_in_a_row, ..self };
        }
        // If sweeps are late three times in a row, that is a slow schedule and not an outage, so hosts alert as usual.
        // A gap over three times as long as the last is still an outage.
        let is_outage = self.long_gaps_in_a_row < EXCUSES_IN_A_ROW || gap > 3 * self.last_gap_seconds;
        Self {
            swept_at: now,
            resumed_at: if is_outage { Some(now) } else { resumed_at },
            last_gap_at: Some(now),
            last_gap_seconds: gap,
            long_gaps_in_a_row: self.long_gaps_in_a_row.saturating_add(1),
            ..self
        }
    }
}
