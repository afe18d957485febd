//! The hub's record of its own sweeps. A gap between sweeps means that the hub was down, so hosts could not report.

use cairn_model::{Prefix, TrustedTime, trusted_time::Jump};
use cairn_protocol::Timestamp;
use cairn_store::{Edit, ObjectKey, Records, StoreError, StoreResult};
use serde::{Deserialize, Serialize};

use crate::platform::hub::Hub;

const EXCUSES_IN_A_ROW: u32 = 2;
/// Long gaps count as consecutive until sweeps have been on time for this long, which exceeds hosts' usual grace.
const STEADY_SECONDS: i64 = 900;

#[derive(Clone, Default, Serialize, Deserialize)]
struct Heartbeat {
    swept_at: Timestamp,
    resumed_at: Option<Timestamp>,
    /// When the last long gap ended, and its length.
    last_gap_at: Option<Timestamp>,
    last_gap_seconds: i64,
    long_gaps_in_a_row: u32,
    /// The trusted time as of the last sweep.
    trusted_time: Option<TrustedTime>,
}

/// What one sweep learns from the heartbeat.
pub struct SweepClock {
    /// When the hub last came back from an outage.
    pub resumed_at: Option<Timestamp>,
    pub time: TrustedTime,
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
        let heartbeat = match heartbeat {
            None => Heartbeat { swept_at: now, ..Heartbeat::default() },
            // Instances and parts that sweep at nearly the same time share one write.
            Some(heartbeat) if now.millis_since(heartbeat.swept_at).abs() * 6 < outage_seconds * 1000 => {
                return StoreResult::Ok(Edit::keep(SweepClock { resumed_at: heartbeat.resumed_at, time }));
            }
            Some(heartbeat) => heartbeat.followed_at(now, outage_seconds),
        };
        let clock = SweepClock { resumed_at: heartbeat.resumed_at, time: time.clone() };
        Ok(Edit::write(Heartbeat { trusted_time: Some(time), ..heartbeat }, clock))
    };
    let clock = hub.records.update(&key(), edit).await?;
    if let Some(jump) = clock.time.recent_jump().filter(|jump| jump.to == now) {
        tracing::warn!("{jump}");
    }
    Ok(clock)
}

/// Records that a server has started. If sweeps run elsewhere, no gap between them shows that it was down.
pub async fn note_return(hub: &Hub) -> StoreResult<()> {
    let resumed = |heartbeat| Edit::write(Heartbeat { resumed_at: Some(hub.clock.now()), ..heartbeat }, ());
    hub.records.update(&key(), |heartbeat| Ok(heartbeat.map_or(Edit::keep(()), resumed))).await
}

impl Heartbeat {
    fn time(&self) -> TrustedTime {
        self.trusted_time.clone().unwrap_or_else(|| TrustedTime::unbroken_until(self.swept_at))
    }

    fn followed_at(self, now: Timestamp, outage_seconds: i64) -> Self {
        let gap = now.seconds_since(self.swept_at);
        let resumed_at = self.resumed_at.map(|at| at.min(now));
        if gap <= outage_seconds {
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
