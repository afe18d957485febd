//! Bytes in and out for each day, summed from samples. Each sample is counted once, so resets and resends do not show.

use std::collections::BTreeMap;

use cairn_protocol::{
    Timestamp,
    series::{TRAFFIC_RX, TRAFFIC_TX},
};
use serde::{Deserialize, Serialize};

use crate::history::{DAY, Row};

/// Two billing months.
const DAYS_KEPT: i64 = 63;

/// Received and sent, by the number of the day (UTC) since the epoch.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Traffic(BTreeMap<i64, [u64; 2]>);

impl Traffic {
    pub(super) fn count(&mut self, fresh: &[&Row], now: Timestamp) {
        for row in fresh {
            for (index, series) in [TRAFFIC_RX, TRAFFIC_TX].into_iter().enumerate() {
                if let Some(&bytes) = row.values.get(series) {
                    let total = &mut self.0.entry(day_of(row.at)).or_default()[index];
                    *total = total.saturating_add(bytes as u64);
                }
            }
        }
        self.0.retain(|day, _| *day > day_of(now) - DAYS_KEPT);
    }

    /// Received and sent from the start of the day that holds `from`.
    pub fn since(&self, from: Timestamp) -> [u64; 2] {
        let days = self.0.range(day_of(from)..).map(|(_, bytes)| bytes);
        days.fold([0, 0], |[rx, tx], day| [rx.saturating_add(day[0]), tx.saturating_add(day[1])])
    }
}

fn day_of(time: Timestamp) -> i64 {
    time.seconds().div_euclid(DAY)
}
