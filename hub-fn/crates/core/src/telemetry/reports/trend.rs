//! How fast each disk is filling.
//!
//! The rate is the lesser growth of the last two days. Whole days cancel out what is written and removed each day,
//! and taking the lesser keeps one large copy from passing for a trend.

use std::collections::BTreeMap;

use cairn_model::{DAY, HOUR};
use cairn_protocol::{
    Timestamp,
    report::{Disk, Report},
};
use serde::{Deserialize, Serialize};

const SLOT_SECONDS: i64 = 2 * HOUR;
const SLOTS_A_DAY: i64 = DAY / SLOT_SECONDS;
const MAX_DISKS: usize = 64;
const MAX_MOUNT_BYTES: usize = 200;

/// By mount and then by slot, the KiB in use at the slot's first report.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Trend(BTreeMap<String, BTreeMap<i64, u64>>);

fn slot_of(time: Timestamp) -> i64 {
    time.seconds().div_euclid(SLOT_SECONDS)
}

impl Trend {
    pub(super) fn note(&mut self, report: &Report, now: Timestamp) {
        let slot = slot_of(now);
        self.0.retain(|_, marks| {
            marks.retain(|at, _| (slot - 2 * SLOTS_A_DAY..=slot).contains(at));
            !marks.is_empty()
        });
        for disk in report.disks.iter().flatten() {
            let (Some(mount), Some(used)) = (&disk.mount, disk.used_bytes) else { continue };
            if self.0.contains_key(mount) || (self.0.len() < MAX_DISKS && mount.len() <= MAX_MOUNT_BYTES) {
                self.0.entry(mount.clone()).or_default().entry(slot).or_insert(used >> 10);
            }
        }
    }

    /// The days until the disk is full. Infinite if it is not filling, and `None` until two days have been seen.
    pub fn days_left(&self, disk: &Disk, now: Timestamp) -> Option<f64> {
        let (marks, used) = (self.0.get(disk.mount.as_ref()?)?, disk.used_bytes?);
        let days_ago = |days: i64| marks.get(&(slot_of(now) - days * SLOTS_A_DAY)).copied();
        // Space that has just been freed counts at once.
        let (today, yesterday) = (days_ago(0)?.min(used >> 10), days_ago(1)?);
        let growth = today.saturating_sub(yesterday).min(yesterday.saturating_sub(days_ago(2)?));
        let free = disk.available_bytes.or(disk.total_bytes.map(|total| total.saturating_sub(used)))?;
        Some(if growth == 0 { f64::INFINITY } else { (free >> 10) as f64 / growth as f64 })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A disk of 1,000 GiB that is reported each hour.
    fn days_left_after(hours: u64, gib_used_at: impl Fn(u64) -> u64) -> Option<f64> {
        let mut trend = Trend::default();
        let report = |hour| {
            let (used_bytes, total_bytes) = (Some(gib_used_at(hour) << 30), Some(1000 << 30));
            let disk = Disk { mount: Some("/".into()), used_bytes, total_bytes, ..Disk::default() };
            let now = Timestamp::from_seconds(hour as i64 * HOUR);
            trend.note(&Report { disks: Some(vec![disk.clone()]), ..Report::default() }, now);
            trend.days_left(&disk, now)
        };
        (0..=hours).map(report).collect::<Vec<_>>().pop().flatten()
    }

    #[test]
    fn steady_and_nightly_growth_are_trends() {
        assert_eq!(days_left_after(47, |hour| 832 + hour), None);
        assert_eq!(days_left_after(48, |hour| 832 + hour), Some(5.0));
        assert_eq!(days_left_after(60, |hour| 800 + hour / 24 * 50), Some(2.0));
    }

    #[test]
    fn one_large_copy_and_a_daily_cycle_are_not() {
        for hours in 48..100 {
            assert_eq!(days_left_after(hours, |hour| if hour < 40 { 100 } else { 850 }), Some(f64::INFINITY));
            assert_eq!(days_left_after(hours, |hour| 600 + hour % 24 * 15), Some(f64::INFINITY));
        }
    }
}
