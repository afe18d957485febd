//! When a `core.timer` rule fires: at an interval, or by a cron expression.

use croner::parser::CronParser;
use jiff::{civil::DateTime, tz::TimeZone};
use serde_json::Value;

use crate::{Timestamp, text};

pub const TRIGGER: &str = "core.timer";
const MAX_EVERY_SECONDS: i64 = 366 * 86_400;
/// Each field's name, and its least and greatest value.
const FIELDS: [(&str, u32, u32); 5] =
    [("minute", 0, 59), ("hour", 0, 23), ("day", 1, 31), ("month", 1, 12), ("weekday", 0, 7)];

#[derive(Clone, Debug, PartialEq)]
pub enum Timer {
    /// Counted from 1970, so that every sensor agrees on the times.
    Every {
        seconds: i64,
    },
    Cron {
        cron: Cron,
        zone: Option<String>,
    },
}

#[derive(Clone, Debug, PartialEq)]
pub struct Cron {
    pattern: Box<croner::Cron>,
    runs_every_hour: bool,
}

impl Timer {
    /// From a rule's `trigger_params`.
    pub fn parse(params: &Value) -> Result<Self, String> {
        let given = params.as_object().into_iter().flatten().filter(|(_, value)| !value.is_null());
        match given.map(|(name, _)| name.as_str()).collect::<Vec<_>>()[..] {
            ["every_seconds"] => {
                let seconds = params["every_seconds"].as_i64().filter(|it| (1..=MAX_EVERY_SECONDS).contains(it));
                let fault = || format!("every_seconds is a whole number from 1 to {MAX_EVERY_SECONDS}");
                seconds.map(|seconds| Self::Every { seconds }).ok_or_else(fault)
            }
            ["cron"] | ["cron", "timezone"] | ["timezone", "cron"] => {
                // The sensor opens a file of this name, so it must not lead out of the zones' folder.
                let is_plain = |name: &&str| {
                    name.len() <= 64 && name.starts_with(char::is_alphabetic) && text::is_plain(name, b"/_+-")
                };
                let zone = params["timezone"].as_str().filter(is_plain).map(String::from);
                if zone.is_none() && !params["timezone"].is_null() {
                    return Err("timezone is a name such as Europe/Budapest".into());
                }
                Ok(Self::Cron { cron: Cron::parse(params["cron"].as_str().unwrap_or_default())?, zone })
            }
            _ => Err("a timer takes either every_seconds, or cron and perhaps timezone".into()),
        }
    }

    /// `None` means UTC.
    pub fn zone_name(&self) -> Option<&str> {
        match self {
            Self::Every { .. } => None,
            Self::Cron { zone, .. } => zone.as_deref(),
        }
    }

    /// The first time that is later than `after`.
    pub fn next(&self, after: Timestamp, zone: &TimeZone) -> Option<Timestamp> {
        match self {
            Self::Every { seconds } => Some(after.floor(*seconds).plus_seconds(*seconds)),
            Self::Cron { cron, .. } => cron.next(after, zone),
        }
    }
}

impl Cron {
    fn parse(typed: &str) -> Result<Self, String> {
        let wrong_shape = "cron has five fields, in at most 256 characters: minute, hour, day, month and weekday";
        let words: Vec<_> = typed.split_whitespace().collect();
        if typed.len() > 256 || words.len() != if typed.contains('@') { 1 } else { FIELDS.len() } {
            return Err(wrong_shape.into());
        }
        let has_star = |field: usize| words.get(field).is_some_and(|word| word.starts_with('*'));
        // As in Vixie cron, either the day or the weekday will do, unless one of them starts with a star.
        let parser = CronParser::builder().sloppy_ranges(true).dom_and_dow(has_star(2) || has_star(4)).build();
        let parse = |words: &[&str]| {
            let words: Option<Vec<_>> =
                words.iter().zip(FIELDS).map(|(word, (.., most))| with_plain_steps(word, most)).collect();
            parser.parse(&words?.join(" ")).ok()
        };
        let pattern = parse(&words).ok_or_else(|| {
            // The library's errors do not name the field, so each is tried alone.
            let is_wrong = |at: &usize| {
                let mut alone = ["*"; 5];
                alone[*at] = words[*at];
                parse(&alone).is_none()
            };
            match (0..words.len()).find(is_wrong).filter(|_| words.len() > 1).map(|at| FIELDS[at]) {
                Some((name, least, most)) => {
                    format!("cron's {name} is *, a value from {least} to {most}, or a range, list or step")
                }
                None => wrong_shape.into(),
            }
        })?;
        if pattern.find_next_occurrence(&DateTime::constant(2000, 1, 1, 0, 0, 0, 0), true).is_err() {
            return Err("cron names a day that its months never have".into());
        }
        let runs_every_hour = has_star(1) || typed.trim().eq_ignore_ascii_case("@hourly");
        Ok(Self { pattern: Box::new(pattern), runs_every_hour })
    }

    /// A time that the clocks skip comes as much later. One that they repeat comes once, unless the hour is a star.
    ///
    /// The library is given wall-clock times alone. Given a zone, it would move a skipped time to the end of the gap,
    /// or drop it.
    fn next(&self, after: Timestamp, zone: &TimeZone) -> Option<Timestamp> {
        // Near a change of the clocks, a wall-clock time that is already past can still lie ahead.
        let offsets = [-86_400, 0, 86_400].map(|seconds| zone.to_offset(after.plus_seconds(seconds).to_jiff()));
        let mut wall = offsets.into_iter().min()?.to_datetime(after.floor(1).to_jiff());
        let mut first: Option<Timestamp> = None;
        while let Ok(found) = self.pattern.find_next_occurrence(&wall, false) {
            wall = found;
            let time = zone.to_ambiguous_timestamp(wall);
            let earliest = Timestamp::from(time.earlier().ok()?);
            if first.is_some_and(|first| first <= earliest) {
                break;
            }
            let instants = [time.compatible().ok(), time.later().ok().filter(|_| self.runs_every_hour)];
            first = instants.into_iter().flatten().map(Timestamp::from).filter(|it| *it > after).chain(first).min();
        }
        first
    }
}

/// Refuses a step that is larger than its field, as the library would run `*/90` every hour. It also gives `1/2` the end
/// of its range, as the library would leave out the weekday 7, Sunday.
fn with_plain_steps(field: &str, most: u32) -> Option<String> {
    let item = |item: &str| {
        let Some((range, step)) = item.split_once('/') else { return Some(item.to_owned()) };
        let step = step.parse::<u32>().ok().filter(|step| *step <= most)?;
        Some(if range.contains(['*', '-']) { item.to_owned() } else { format!("{range}-{most}/{step}") })
    };
    Some(field.split(',').map(item).collect::<Option<Vec<_>>>()?.join(","))
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    /// In UTC, for a zone that is an hour ahead of it, and two from 29 March to 25 October 2026.
    fn times(params: Value, after: &str) -> [String; 3] {
        let (timer, zone) = (Timer::parse(&params).unwrap(), TimeZone::posix("CET-1CEST,M3.5.0,M10.5.0/3").unwrap());
        let mut time: Timestamp = format!("{after}:00Z").parse().unwrap();
        [(); 3].map(|()| {
            time = timer.next(time, &zone).unwrap();
            time.to_string()[..16].to_owned()
        })
    }

    #[test]
    fn each_form_fires_when_cron_would() {
        let cases = [
            ("*/20 9-10 * * *", "2026-01-05T09:20", ["2026-01-05T09:40", "2026-01-06T08:00", "2026-01-06T08:20"]),
            (" 5 4 * JAN Sat-Sun ", "2026-01-25T00:00", ["2026-01-25T03:05", "2026-01-31T03:05", "2027-01-02T03:05"]),
            ("0 12 14 * 7", "2026-01-10T00:00", ["2026-01-11T11:00", "2026-01-14T11:00", "2026-01-18T11:00"]),
            ("0 12 */2 * mon", "2026-01-01T00:00", ["2026-01-05T11:00", "2026-01-19T11:00", "2026-02-09T11:00"]),
            ("0 1 29 2 *", "2095-01-01T00:00", ["2096-02-29T00:00", "2104-02-29T00:00", "2108-02-29T00:00"]),
            ("5/25 0 * * *", "2026-01-01T23:00", ["2026-01-01T23:05", "2026-01-01T23:30", "2026-01-01T23:55"]),
            ("0 12 * * thu/3", "2026-01-01T00:00", ["2026-01-01T11:00", "2026-01-04T11:00", "2026-01-08T11:00"]),
            ("0 12 * * 7/2", "2026-01-01T00:00", ["2026-01-04T11:00", "2026-01-11T11:00", "2026-01-18T11:00"]),
            ("0 12 1 nov/1 *", "2026-01-01T00:00", ["2026-11-01T11:00", "2026-12-01T11:00", "2027-11-01T11:00"]),
            ("@monthly", "2026-01-31T23:00", ["2026-02-28T23:00", "2026-03-31T22:00", "2026-04-30T22:00"]),
        ];
        for (cron, after, expected) in cases {
            assert_eq!(times(json!({"cron": cron}), after), expected, "{cron}");
        }
        let every = times(json!({"every_seconds": 5400, "cron": null}), "2026-01-01T01:30");
        assert_eq!(every, ["2026-01-01T03:00", "2026-01-01T04:30", "2026-01-01T06:00"]);
    }

    #[test]
    fn a_change_of_the_clocks_neither_loses_nor_doubles_a_time() {
        let cases = [
            ("30 2 * * *", "2026-03-28T00:00", ["2026-03-28T01:30", "2026-03-29T01:30", "2026-03-30T00:30"]),
            ("30 2 * * *", "2026-10-24T00:00", ["2026-10-24T00:30", "2026-10-25T00:30", "2026-10-26T01:30"]),
            ("30 * * * *", "2026-03-29T00:00", ["2026-03-29T00:30", "2026-03-29T01:30", "2026-03-29T02:30"]),
            ("@hourly", "2026-10-24T23:30", ["2026-10-25T00:00", "2026-10-25T01:00", "2026-10-25T02:00"]),
            ("30 * * * *", "2026-10-25T00:00", ["2026-10-25T00:30", "2026-10-25T01:30", "2026-10-25T02:30"]),
        ];
        for (cron, after, expected) in cases {
            assert_eq!(times(json!({"cron": cron}), after), expected, "{cron} after {after}");
        }
    }

    #[test]
    fn each_fault_is_named() {
        let cases = [
            (json!(null), "either every_seconds"),
            (json!({"every_seconds": 1, "cron": "@daily"}), "either every_seconds"),
            (json!({"every_seconds": 0.5}), "whole number"),
            (json!({"cron": "* * * * * *"}), "five fields"),
            (json!({"cron": "@reboot"}), "five fields"),
            (json!({"cron": "60 * * * *"}), "minute is"),
            (json!({"cron": "*/90 * * * *"}), "minute is"),
            (json!({"cron": "0 1,*/24 * * *"}), "hour is"),
            (json!({"cron": "* 5-3 * * *"}), "hour is"),
            (json!({"cron": "* * */0 * *"}), "day is"),
            (json!({"cron": "* * * 1, *"}), "month is"),
            (json!({"cron": "* * * * été"}), "weekday is"),
            (json!({"cron": "0 0 30 feb *"}), "never have"),
            (json!({"cron": "@daily", "timezone": "../../etc/shadow"}), "timezone is"),
        ];
        for (params, cause) in cases {
            assert!(Timer::parse(&params).unwrap_err().contains(cause), "{params}");
        }
    }
}
