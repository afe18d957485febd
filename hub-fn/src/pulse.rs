//! The hub's record of its own sweeps. A gap in them means that it was away, and that hosts could not report.

use cairn_protocol::Timestamp;
use serde::{Deserialize, Serialize};

use crate::{
    hub::Hub,
    store::{Edit, Key, Records, StoreResult, Unknown},
};

const EXCUSES_IN_A_ROW: u32 = 2;
/// Long gaps are in a row until sweeps have been on time for this long, which is more than hosts' usual grace.
const STEADY_SECONDS: i64 = 900;

#[derive(Clone, Default, Serialize, Deserialize)]
struct Pulse {
    swept_at: Timestamp,
    resumed_at: Option<Timestamp>,
    /// When the last long gap ended, and its length.
    last_gap_at: Option<Timestamp>,
    last_gap_seconds: i64,
    long_gaps_in_a_row: u32,
    #[serde(flatten)]
    unknown: Unknown,
}

fn key() -> Key<Pulse> {
    Key::new("sweep/pulse.json")
}

pub async fn last_sweep(hub: &Hub) -> StoreResult<Option<Timestamp>> {
    last_sweep_in(&hub.records).await
}

pub async fn last_sweep_in(records: &Records) -> StoreResult<Option<Timestamp>> {
    Ok(records.read(&key()).await?.map(|pulse| pulse.swept_at))
}

/// Notes a sweep, and answers with when the hub last came back from a gap of more than `outage_seconds`.
pub async fn beat(hub: &Hub, now: Timestamp, outage_seconds: i64) -> StoreResult<Option<Timestamp>> {
    let edit = |pulse: Option<Pulse>| {
        let pulse = match pulse {
            None => Pulse { swept_at: now, ..Pulse::default() },
            // Hubs and parts that sweep at nearly the same time share one beat.
            Some(pulse) if now.millis_since(pulse.swept_at).abs() * 6 < outage_seconds * 1000 => {
                return Ok(Edit::keep(pulse.resumed_at));
            }
            Some(pulse) => pulse.followed_at(now, outage_seconds),
        };
        let resumed_at = pulse.resumed_at;
        Ok(Edit::write(pulse, resumed_at))
    };
    hub.records.update(&key(), edit).await
}

/// For a server that starts while sweeps run elsewhere, and so leave no gap to show that it was away.
pub async fn note_return(hub: &Hub) -> StoreResult<()> {
    let resumed = |pulse| Edit::write(Pulse { resumed_at: Some(hub.clock.now()), ..pulse }, ());
    hub.records.update(&key(), |pulse| Ok(pulse.map_or(Edit::keep(()), resumed))).await
}

impl Pulse {
    fn followed_at(self, now: Timestamp, outage_seconds: i64) -> Self {
        let gap = now.seconds_since(self.swept_at);
        let resumed_at = self.resumed_at.map(|at| at.min(now));
        if gap <= outage_seconds {
            let is_steady = self.last_gap_at.is_none_or(|at| now.seconds_since(at).abs() >= STEADY_SECONDS);
            let long_gaps_in_a_row = if is_steady { 0 } else { self.long_gaps_in_a_row };
            return Self { swept_at: now, resumed_at, long_gaps_in_a_row, ..self };
        }
        // Long gaps that keep coming are a slow schedule. To excuse them all would be never to alert.
        let is_outage = self.long_gaps_in_a_row < EXCUSES_IN_A_ROW || gap > 3 * self.last_gap_seconds;
        Self {
            swept_at: now,
            resumed_at: if is_outage { Some(now) } else { resumed_at },
            last_gap_at: Some(now),
            last_gap_seconds: gap,
            long_gaps_in_a_row: self.long_gaps_in_a_row.saturating_add(1),
            unknown: self.unknown,
        }
    }
}
