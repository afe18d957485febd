//! When a `core.timer` rule fires: at an interval, or by a cron expression.
//!
//! The cron libraries each bring a second calendar, which would be larger than the whole sensor.

use jiff::{civil::Date, tz::TimeZone};
use serde_json::Value;

use crate::Timestamp;

pub const TRIGGER: &str = "core.timer";
const MAX_EVERY_SECONDS: i64 = 366 * 86_400;
/// From one 29 February to the next can be eight years.
const LONGEST_WAIT_DAYS: usize = 8 * 366;
const SHORTHANDS: [(&str, &str); 5] = [
    ("@hourly", "0 * * * *"),
    ("@daily", "0 0 * * *"),
    ("@weekly", "0 0 * * 0"),
    ("@monthly", "0 0 1 * *"),
    ("@yearly", "0 0 1 1 *"),
];
/// What each is called, its least and greatest value, and the names of its values.
const FIELDS: [(&str, u32, u32, &str); 5] = [
    ("minute", 0, 59, ""),
    ("hour", 0, 23, ""),
    ("day", 1, 31, ""),
    ("month", 1, 12, "jan feb mar apr may jun jul aug sep oct nov dec"),
    ("weekday", 0, 7, "sun mon tue wed thu fri sat"),
];

#[derive(Clone, Debug, PartialEq, Eq)]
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

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Cron {
    /// For each field, a bit for each value.
    sets: [u64; 5],
    /// Whether each starts with a star, which is how cron tells "any" from a list that happens to be whole.
    is_open: [bool; 5],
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
                // A sensor looks for a file of that name.
                let is_plain = |name: &&str| {
                    let is_in_name = |byte: u8| byte.is_ascii_alphanumeric() || b"/_+-".contains(&byte);
                    name.len() <= 64 && name.starts_with(char::is_alphabetic) && name.bytes().all(is_in_name)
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
        let typed = typed.trim().to_ascii_lowercase();
        let text = SHORTHANDS.iter().find(|(short, _)| *short == typed).map_or(typed.as_str(), |(_, long)| long);
        let words: Vec<_> = text.split_whitespace().collect();
        if words.len() != FIELDS.len() || text.len() > 256 {
            return Err("cron has five fields, in at most 256 characters: minute, hour, day, month and weekday".into());
        }
        let mut cron = Self { sets: [0; 5], is_open: [false; 5] };
        for (at, (word, field @ (name, least, most, _))) in words.into_iter().zip(FIELDS).enumerate() {
            for item in word.split(',') {
                let fault = || format!("cron's {name} is *, a value from {least} to {most}, or a range, list or step");
                cron.sets[at] |= values(item, field).ok_or_else(fault)?;
            }
            cron.is_open[at] = word.starts_with('*');
        }
        // Sunday is both 0 and 7.
        cron.sets[4] |= cron.sets[4] >> 7;
        let ever = (1..=12).flat_map(|month| (1..=31).filter_map(move |day| Date::new(2000, month, day).ok()));
        let mut ever = ever.filter(|day| cron.has(3, day.month()));
        let has_day = !(cron.is_open[2] || cron.is_open[4]) || ever.any(|day| cron.has(2, day.day()));
        if has_day { Ok(cron) } else { Err("cron names a day that its months never have".into()) }
    }

    fn has(&self, field: usize, value: i8) -> bool {
        self.sets[field] >> value & 1 == 1
    }

    /// Where both the day and the weekday are restricted, either will do.
    fn falls_on(&self, date: Date) -> bool {
        let (day, weekday) = (self.has(2, date.day()), self.has(4, date.weekday().to_sunday_zero_offset()));
        self.has(3, date.month()) && if self.is_open[2] || self.is_open[4] { day && weekday } else { day || weekday }
    }

    /// A time that the clocks skip comes as much later. One that they repeat comes once, unless any hour will do.
    fn next(&self, after: Timestamp, zone: &TimeZone) -> Option<Timestamp> {
        // A change of the clocks at midnight can put yesterday's times after today's.
        let mut date = zone.to_datetime(after.to_jiff()).date().yesterday().ok()?;
        let mut first: Option<Timestamp> = None;
        for _ in 0..LONGEST_WAIT_DAYS {
            let is_last_day = first.is_some();
            for hour in (0..24).filter(|hour| self.falls_on(date) && self.has(1, *hour)) {
                for minute in (0..60).filter(|minute| self.has(0, *minute)) {
                    let time = zone.to_ambiguous_timestamp(date.at(hour, minute, 0, 0));
                    let instants = [time.compatible().ok(), time.later().ok().filter(|_| self.is_open[1])];
                    let later = instants.into_iter().flatten().map(Timestamp::from).filter(|it| *it > after);
                    first = later.chain(first).min();
                }
            }
            if is_last_day {
                break;
            }
            date = date.tomorrow().ok()?;
        }
        first
    }
}

/// Of one item in a field's list.
fn values(item: &str, (_, least, most, names): (&str, u32, u32, &str)) -> Option<u64> {
    let value = |word: &str| {
        let named = names.split_whitespace().zip(least..).find(|(name, _)| *name == word).map(|(_, value)| value);
        named.or(word.parse().ok()).filter(|value| (least..=most).contains(value))
    };
    let (range, step) = item.split_once('/').map_or((item, None), |(range, step)| (range, Some(step)));
    let (from, to) = match range.split_once('-') {
        _ if range == "*" => (least, most),
        Some((from, "sun")) if most == 7 && from != "sun" => (value(from)?, most),
        Some((from, to)) => (value(from)?, value(to)?),
        None => (value(range)?, if step.is_some() { most } else { value(range)? }),
    };
    let step = step.map_or(Some(1), |step| step.parse().ok().filter(|step| (1..=most as usize).contains(step)))?;
    (from <= to).then(|| (from..=to).step_by(step).fold(0, |set, value| set | 1 << value))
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
            (json!({"cron": "60 * * * *"}), "minute is"),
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
