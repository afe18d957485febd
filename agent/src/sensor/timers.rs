//! Which timers are due. It keeps nothing on disk: the hub drops an event that it has had.

use cairn_protocol::{Timestamp, timer::Timer};
use jiff::tz::TimeZone;
use serde_json::Value;

/// An event that could not be raised for this long is given up.
pub const LATEST_SECONDS: i64 = 3600;

#[derive(Default)]
pub struct Timers(Vec<Entry>);

struct Entry {
    rule: String,
    timer: Timer,
    zone: TimeZone,
    /// Every time up to this has been dealt with, or is `owed`.
    since: Timestamp,
    next: Option<Timestamp>,
    owed: Option<Timestamp>,
}

impl Timers {
    /// Takes the hub's rules. One that is new or changed counts from `since`. Returns why any rule was left out.
    pub fn follow(
        &mut self,
        rules: &[Value],
        since: Timestamp,
        find_zone: &dyn Fn(&str) -> Result<TimeZone, String>,
    ) -> Vec<String> {
        let (mut known, mut faults) = (std::mem::take(&mut self.0), Vec::new());
        for listed in rules.iter().filter(|rule| rule["enabled"] != false) {
            let rule = listed["id"].as_str().unwrap_or_default();
            let entry = Timer::parse(&listed["trigger_params"]).and_then(|timer| {
                if let Some(at) = known.iter().position(|entry| entry.rule == rule && entry.timer == timer) {
                    return Ok(known.swap_remove(at));
                }
                let zone = timer.zone_name().map_or(Ok(TimeZone::UTC), find_zone)?;
                Ok(Entry { rule: rule.into(), next: timer.next(since, &zone), timer, zone, since, owed: None })
            });
            match entry {
                Ok(entry) => self.0.push(entry),
                Err(fault) => faults.push(format!("the rule {rule:.100} is left out: {fault}")),
            }
        }
        faults
    }

    pub fn count(&self) -> usize {
        self.0.len()
    }

    /// Each rule that is owed an event, with the latest time that it fell due. Earlier ones are not made up for.
    pub fn due(&mut self, now: Timestamp) -> Vec<(String, Timestamp)> {
        let oldest = now.plus_seconds(-LATEST_SECONDS);
        for entry in &mut self.0 {
            // The clock was set back, or the machine slept.
            if entry.since > now.plus_seconds(LATEST_SECONDS) || entry.next.is_some_and(|next| next < oldest) {
                entry.since = if entry.since > now { now } else { oldest };
                entry.next = entry.timer.next(entry.since, &entry.zone);
            }
            while let Some(time) = entry.next.filter(|next| *next <= now) {
                (entry.since, entry.owed, entry.next) = (time, Some(time), entry.timer.next(time, &entry.zone));
            }
            entry.owed.take_if(|time| !(oldest..=now).contains(time));
        }
        self.0.iter().filter_map(|entry| Some((entry.rule.clone(), entry.owed?))).collect()
    }

    pub fn settle(&mut self, rule: &str) {
        self.0.iter_mut().filter(|entry| entry.rule == rule).for_each(|entry| entry.owed = None);
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn at(seconds: i64) -> Timestamp {
        Timestamp::from_seconds(1_728_000_000 + seconds)
    }

    fn follow(timers: &mut Timers, every_seconds: i64, now: i64) {
        let rules = [
            json!({"id": "a", "trigger_params": {"every_seconds": every_seconds}}),
            json!({"id": "off", "enabled": false, "trigger_params": {"every_seconds": 1}}),
            json!({"id": "far", "trigger_params": {"cron": "* * * * *", "timezone": "Mars/Olympus"}}),
        ];
        let faults = timers.follow(&rules, at(now), &|name| Err(format!("no {name}")));
        assert_eq!(faults, ["the rule far is left out: no Mars/Olympus"]);
    }

    fn due(timers: &mut Timers, now: i64) -> Vec<i64> {
        timers.due(at(now)).iter().map(|(_, time)| time.seconds_since(at(0))).collect()
    }

    #[test]
    fn a_time_is_owed_until_it_is_raised_overtaken_or_too_old() {
        let mut timers = Timers::default();
        follow(&mut timers, 60, 1);
        assert_eq!([59, 60, 61, 200].map(|now| due(&mut timers, now)), [vec![], vec![60], vec![60], vec![180]]);
        follow(&mut timers, 60, 201);
        assert_eq!(due(&mut timers, 202), [180]);
        timers.settle("a");
        assert_eq!(due(&mut timers, 203), [0; 0]);
        follow(&mut timers, 86_400, 204);
        assert_eq!([300, 90_000, 90_001].map(|now| due(&mut timers, now)), [vec![], vec![86_400], vec![]]);
    }

    #[test]
    fn a_clock_that_jumps_neither_floods_nor_stops_it() {
        let mut timers = Timers::default();
        follow(&mut timers, 60, 1);
        assert_eq!(due(&mut timers, 600_000_000), [600_000_000]);
        assert_eq!([61, 120].map(|now| due(&mut timers, now)), [vec![], vec![120]]);
        timers.settle("a");
        assert_eq!([100, 120, 180].map(|now| due(&mut timers, now)), [vec![], vec![], vec![180]]);
    }
}
