//! Bytes in and out for each day, summed from samples. Each sample is counted once, so resets and resends do not show.

use std::collections::BTreeMap;

use cairn_model::{DAY, periods};
use cairn_protocol::{Timestamp, series::Metric};
use serde::{Deserialize, Serialize};

use crate::telemetry::history::Row;

/// Two billing months.
const DAYS_KEPT: usize = 63;
const LONGEST_MONTH_DAYS: i64 = 31;

/// Received and sent, by the number of the day (UTC) since the epoch.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Traffic(BTreeMap<i64, [u64; 2]>);

impl Traffic {
    pub(super) fn count(&mut self, fresh: &[&Row], now: Timestamp) {
        for row in fresh {
            for (index, series) in [Metric::BytesReceived.name(), Metric::BytesSent.name()].into_iter().enumerate() {
                if let Some(&bytes) = row.values.get(series) {
                    let total = &mut self.0.entry(day_of(row.at)).or_default()[index];
                    *total = total.saturating_add(bytes as u64);
                }
            }
        }
        periods::keep_around(&mut self.0, day_of(now), DAYS_KEPT);
    }

    /// Bytes received and sent in the month that begins on the day of `from`. Later days, from a wrong clock, are
    /// ignored.
    pub fn since(&self, from: Timestamp) -> [u64; 2] {
        let days = self.0.range(day_of(from)..=day_of(from) + LONGEST_MONTH_DAYS).map(|(_, bytes)| bytes);
        days.fold([0, 0], |[rx, tx], day| [rx.saturating_add(day[0]), tx.saturating_add(day[1])])
    }
}

fn day_of(time: Timestamp) -> i64 {
    time.seconds().div_euclid(DAY)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_report_under_a_clock_that_is_ahead_changes_no_months_total() {
        let (mut traffic, today) = (Traffic::default(), Timestamp::from_seconds(20_000 * DAY));
        for at in [today, today.plus_seconds(730 * DAY), today] {
            traffic.count(
                &[&Row { run: "r".into(), seq: 0, at, values: [(Metric::BytesReceived.name().into(), 5.0)].into() }],
                at,
            );
        }
        assert_eq!(traffic.since(today), [10, 0]);
    }
}
