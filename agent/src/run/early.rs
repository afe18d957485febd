//! Whether the machine has changed enough, since the hub last heard of it, to report before the interval is up.

use cairn_protocol::{
    delivery::{Threshold, Values},
    report::Report,
    series,
};

use super::allowance::Allowance;

/// A figure counts as back under a threshold only once it is below it by this share.
const HYSTERESIS: f64 = 0.02;
/// Early reports of one kind that may follow each other at once. After those, there is one for each report interval.
const BURST: i64 = 3;
/// At this report interval or a shorter one, what is not urgent waits for the next report.
const SHORT_INTERVAL_MS: i64 = 60_000;
/// A filling disk is an alert at once. Every other figure must stay past its level for minutes.
const URGENT_METRICS: &str = "disk.";

/// What is worth an early report when it changes. A list that could not be collected is `None`, and is no news.
#[derive(Clone, Default)]
pub struct Facts {
    values: Values,
    /// Each mount, and whether it is read-only.
    disks: Option<Vec<(Option<String>, Option<bool>)>>,
    failed_units: Option<Vec<String>>,
    /// The names of those that have failed, have crashed lately or are unhealthy.
    ailing_containers: Option<Vec<String>>,
}

/// Why a report should leave early.
#[derive(Clone, Copy, PartialEq)]
pub enum Cause {
    Change,
    Crossing,
}

pub struct ChangeDetector {
    told: Facts,
    /// These are limited apart, so that a fluctuating figure cannot delay the news of a failed unit or a full disk.
    changes: Allowance,
    urgent_crossings: Allowance,
    crossings: Allowance,
}

impl Facts {
    pub fn of(sample: &Report, scan: &Report) -> Self {
        let disks = sample.disks.as_ref();
        Self {
            values: series::values_of(sample),
            disks: disks.map(|disks| disks.iter().map(|disk| (disk.mount.clone(), disk.read_only)).collect()),
            failed_units: scan.failed_units.clone(),
            ailing_containers: scan
                .containers
                .as_ref()
                .map(|all| all.iter().filter(|it| it.is_ailing()).filter_map(|it| it.name.clone()).collect()),
        }
    }

    fn has_changed_from(&self, told: &Self) -> bool {
        differ(&self.read_only_disks(), &told.read_only_disks())
            || differ(&self.failed_units, &told.failed_units)
            || differ(&self.ailing_containers, &told.ailing_containers)
    }

    fn read_only_disks(&self) -> Option<Vec<Option<String>>> {
        let disks = self.disks.as_ref()?.iter();
        Some(disks.filter(|(_, read_only)| *read_only == Some(true)).map(|(mount, _)| mount.clone()).collect())
    }

    fn has_crossed_from(&self, told: &Self, thresholds: &[Threshold], is_urgent: bool) -> bool {
        self.values.iter().filter(|(name, _)| name.starts_with(URGENT_METRICS) == is_urgent).any(|(name, value)| {
            let (Some(value), Some(Some(before))) = (value, told.values.get(name)) else { return false };
            let metric = name.split_once(':').map_or(name.as_str(), |(metric, _)| metric);
            thresholds.iter().any(|threshold| threshold.metric == metric && crosses(*before, *value, threshold.level))
        })
    }
}

impl ChangeDetector {
    pub fn new() -> Self {
        let [changes, urgent_crossings, crossings] = [BURST; 3].map(Allowance::of);
        Self { told: Facts::default(), changes, urgent_crossings, crossings }
    }

    /// The hub has accepted a report with these facts.
    pub fn told(&mut self, facts: Facts) {
        self.told = facts;
    }

    /// Whether to report early. News that the rate limit delays is not queued: it is found again for as long as it is
    /// true.
    pub fn calls_for_report(&mut self, facts: &Facts, levels: &[Threshold], report_ms: i64, now: i64) -> Option<Cause> {
        let (told, is_long) = (&self.told, report_ms > SHORT_INTERVAL_MS);
        if facts.has_changed_from(told) && self.changes.spend(report_ms, now) {
            return Some(Cause::Change);
        }
        let is_urgent = facts.has_crossed_from(told, levels, true)
            && self.urgent_crossings.spend(report_ms.min(SHORT_INTERVAL_MS) / 2, now);
        let is_notable = is_long && (facts.has_crossed_from(told, levels, false) || differ(&facts.disks, &told.disks));
        (is_urgent || (is_notable && self.crossings.spend(report_ms, now))).then_some(Cause::Crossing)
    }
}

fn crosses(before: f64, value: f64, level: f64) -> bool {
    if before < level { value >= level } else { value < level - level.abs() * HYSTERESIS }
}

fn differ<T: PartialEq>(one: &Option<Vec<T>>, other: &Option<Vec<T>>) -> bool {
    let (Some(one), Some(other)) = (one, other) else { return false };
    one != other && (one.iter().any(|item| !other.contains(item)) || other.iter().any(|item| !one.contains(item)))
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;

    const SAMPLE_MS: i64 = 15_000;
    const REPORT_MS: i64 = 300_000;

    /// The first state is what the hub knows. Gives the positions of those that are then reported early.
    fn reported(states: impl IntoIterator<Item = Value>) -> Vec<i64> {
        reported_at(REPORT_MS, states)
    }

    fn reported_at(report_ms: i64, states: impl IntoIterator<Item = Value>) -> Vec<i64> {
        let thresholds = [("disk.used_pct", 90.0), ("disk.used_pct", 95.0), ("load.one", 4.0)];
        let thresholds = thresholds.map(|(metric, level)| Threshold { metric: metric.into(), level });
        let (mut detector, mut early) = (ChangeDetector::new(), Vec::new());
        for (state, position) in states.into_iter().zip(0..) {
            let report = serde_json::from_value(state).unwrap();
            let facts = Facts::of(&report, &report);
            if position == 0
                || detector.calls_for_report(&facts, &thresholds, report_ms, position * SAMPLE_MS).is_some()
            {
                detector.told(facts);
                early.push(position);
            }
        }
        early.split_off(1)
    }

    fn disk(used_pct: f64) -> Value {
        json!({"disks": [{"mount": "/", "used_pct": 5}, {"mount": "/a:b", "used_pct": used_pct}]})
    }

    #[test]
    fn each_level_counts_in_both_directions() {
        assert_eq!(reported([50.0, 89.9, 90.0, 94.0, 96.0, 99.0, 80.0].map(disk)), [2, 4, 6]);
    }

    #[test]
    fn on_a_short_interval_only_a_disk_in_trouble_is_early() {
        let load = |one| json!({"load": {"one": one}});
        let usb = |read_only| json!({"disks": [{"mount": "/usb", "read_only": read_only}]});
        for report_ms in [10_000, 60_000] {
            assert_eq!(reported_at(report_ms, [50.0, 91.0, 91.0, 96.0].map(disk)), [1, 3]);
            assert_eq!(reported_at(report_ms, [1, 9, 1, 9].map(load)), [0; 0]);
            assert_eq!(reported_at(report_ms, [json!({"disks": []}), usb(false), usb(true)]), [2]);
        }
    }

    #[test]
    fn a_disk_that_swings_delays_another_by_one_sample_at_most() {
        let swinging = (0..20).map(|position| disk(if position % 2 == 0 { 50.0 } else { 91.0 }));
        let early = reported_at(3_600_000, swinging.chain([99.0; 2].map(disk)));
        assert!(early.len() < 15 && early.last() >= Some(&20), "{early:?}");
    }

    #[test]
    fn a_wobble_around_a_level_is_one_report() {
        assert_eq!(reported([89.5, 90.5].repeat(100).into_iter().chain([88.3, 88.1]).map(disk)), [1, 201]);
    }

    #[test]
    fn other_metrics_and_unknown_values_are_no_news() {
        let states = [json!({"cpu": {"used_pct": 1}, "load": {"one": 9}}), json!({"cpu": {"used_pct": 99}})];
        assert_eq!(reported(states), [0; 0]);
    }

    #[test]
    fn a_unit_that_fails_or_recovers_is_news_but_order_and_a_failed_look_are_not() {
        let units = [json!([]), json!(["a", "b"]), json!(["b", "a"]), json!(null), json!(["a"]), json!([])];
        assert_eq!(reported(units.map(|units| json!({"failed_units": units}))), [1, 4, 5]);
    }

    #[test]
    fn a_container_that_ails_or_recovers_is_news_but_a_new_one_is_not() {
        let db = |state, health| json!([{"name": "db", "state": state, "health": health}]);
        let well = || db("running", "healthy");
        let lists = [json!([]), well(), db("running", "unhealthy"), well(), json!(null), db("exited", "")];
        assert_eq!(reported(lists[..4].iter().map(|list| json!({"containers": list}))), [2, 3]);
        assert_eq!(reported(lists[3..].iter().map(|list| json!({"containers": list}))), [2]);
    }

    #[test]
    fn a_disk_that_appears_turns_read_only_or_goes_is_news() {
        let usb = |read_only| json!([{"mount": "/usb", "read_only": read_only}]);
        let disks = [json!([]), usb(false), usb(false), usb(true), json!([])];
        assert_eq!(reported(disks.map(|disks| json!({"disks": disks}))), [1, 3, 4]);
    }

    #[test]
    fn wild_swings_slow_to_one_an_interval_and_leave_room_for_a_failed_unit() {
        let state = |position| {
            let units: &[&str] = if position < 50 { &[] } else { &["a"] };
            json!({"load": {"one": position % 2 * 9}, "failed_units": units})
        };
        assert_eq!(reported((0..100).map(state)), [1, 2, 3, 22, 41, 50, 61, 82]);
    }
}
