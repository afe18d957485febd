//! The last hour of a host's CPU, coarsely, for the fleet's sparklines. The head's own samples start again each hour.

use std::collections::BTreeMap;

use cairn_protocol::{Timestamp, series::Metric};
use serde::{Deserialize, Serialize};

use crate::telemetry::history::Row;

const STEP_SECONDS: i64 = 120;
const STEPS: i64 = 30;

/// The peak of each step, in whole percent.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Sparkline(BTreeMap<i64, u8>);

fn step_of(time: Timestamp) -> i64 {
    time.seconds().div_euclid(STEP_SECONDS)
}

impl Sparkline {
    pub(super) fn note(&mut self, fresh: &[&Row], now: Timestamp) {
        for row in fresh {
            if let Some(used) = row.values.get(Metric::CpuUsed.name()) {
                let peak = self.0.entry(step_of(row.at)).or_default();
                *peak = (*peak).max(used.clamp(0.0, 100.0).round() as u8);
            }
        }
        self.0.retain(|step, _| (step - step_of(now)).abs() < STEPS);
    }

    /// The steps of the hour up to `now`, oldest first.
    pub fn until(&self, now: Timestamp) -> Vec<Option<u8>> {
        (1 - STEPS..=0).map(|ago| self.0.get(&(step_of(now) + ago)).copied()).collect()
    }
}
