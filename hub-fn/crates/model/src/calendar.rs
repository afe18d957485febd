//! Times of day, calendar days and billing months. In a time zone, a day is not always 24 hours long.

use cairn_protocol::Timestamp;
use jiff::{
    ToSpan,
    civil::{Date, Time},
    tz::TimeZone,
};

use crate::fields::checked_text;

pub const HOUR: i64 = 3600;
pub const DAY: i64 = 86_400;

checked_text! {
    ClockTime,
    schema: {"pattern": "^([01][0-9]|2[0-3]):[0-5][0-9]$"},
    rule: "a time of day is HH:MM, from 00:00 to 23:59",
    check: |text| parse(text).is_some()
}

fn parse(text: &str) -> Option<Time> {
    let two_digits = |part: &str| (part.len() == 2 && part.bytes().all(|b| b.is_ascii_digit())).then(|| part.parse());
    let (hour, minute) = text.split_once(':')?;
    Time::new(two_digits(hour)?.ok()?, two_digits(minute)?.ok()?, 0, 0).ok()
}

impl ClockTime {
    /// This time on `day`. A time that a clock change skips is an hour later, and one that it repeats is the first.
    pub fn on(&self, day: Date, zone: &TimeZone) -> Option<Timestamp> {
        Some(day.to_datetime(parse(&self.0)?).to_zoned_datetime(zone.clone()).ok()?.timestamp().into())
    }
}

pub fn day_of(time: Timestamp, zone: &TimeZone) -> Date {
    zone.to_datetime(time.to_jiff()).date()
}

pub fn plus_days(day: Date, days: i64) -> Option<Date> {
    day.checked_add(days.days()).ok()
}

/// When the billing month that holds `now` began, in UTC. A month without that day resets on its last.
pub fn month_start(reset_day: u32, now: Timestamp) -> Option<Timestamp> {
    let today = day_of(now, &TimeZone::UTC);
    let reset_in = |month: Date| plus_days(month, i64::from(reset_day).min(month.days_in_month().into()) - 1);
    let this_month = today.first_of_month();
    let last_month = plus_days(this_month, -1)?.first_of_month();
    let day = reset_in(this_month).filter(|day| *day <= today).or_else(|| reset_in(last_month))?;
    Some(day.to_zoned_datetime(TimeZone::UTC).ok()?.timestamp().into())
}

/// A time for people to read, in UTC and to the minute.
pub fn in_words(time: Timestamp) -> String {
    time.to_jiff().strftime("%Y-%m-%d %H:%M UTC").to_string()
}

/// Rewords each time that [`in_words`] has put into a text.
pub fn reword_times(text: &str, reword: impl Fn(Timestamp) -> String) -> String {
    let reworded = |piece: &str| {
        let dated = piece.strip_suffix(" UTC")?;
        let (before, time) = dated.split_at_checked(dated.len().checked_sub("2000-01-01 00:00".len())?)?;
        let time = format!("{}:00Z", time.replace(' ', "T")).parse().ok()?;
        Some(format!("{before}{}", reword(time)))
    };
    text.split_inclusive(" UTC").map(|piece| reworded(piece).unwrap_or_else(|| piece.into())).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_billing_month_starts_on_its_reset_day_or_the_last_day_there_is() {
        let start = |day, now: &str| in_words(month_start(day, format!("{now}T00:00:00Z").parse().unwrap()).unwrap());
        assert_eq!(start(15, "2026-03-15"), "2026-03-15 00:00 UTC");
        assert_eq!(start(15, "2026-01-14"), "2025-12-15 00:00 UTC");
        assert_eq!(start(31, "2026-03-30"), "2026-02-28 00:00 UTC");
        assert_eq!(start(31, "2026-04-30"), "2026-04-30 00:00 UTC");
    }

    #[test]
    fn only_hours_and_minutes_are_a_time_of_day() {
        for wrong in ["24:00", "7:00", "07:60", "+7:00", "07:00:00", "é:00", ""] {
            assert!(wrong.parse::<ClockTime>().is_err(), "{wrong}");
        }
    }
}
