//! Lengths of time as people type them: `90s`, `1h30m`, `2d`.

use std::ops::RangeInclusive;

/// The units that a setting can be counted in, each as its length in seconds.
pub const SECONDS: u32 = 1;
pub const MINUTES: u32 = 60;
pub const HOURS: u32 = 3600;
pub const DAYS: u32 = 86_400;

/// The seconds in a duration. It needs a unit of a fixed size, so a month or a year is refused. A day is 24 hours.
pub fn seconds(text: &str) -> Option<u64> {
    let span: jiff::Span = text.parse().ok()?;
    let has_no_fixed_size = span.get_years() != 0 || span.get_months() != 0;
    let has_fraction = span.get_milliseconds() != 0 || span.get_microseconds() != 0 || span.get_nanoseconds() != 0;
    let days = i64::from(span.get_weeks()) * 7 + i64::from(span.get_days());
    let seconds = ((days * 24 + i64::from(span.get_hours())) * 60 + span.get_minutes()) * 60 + span.get_seconds();
    u64::try_from(seconds).ok().filter(|_| !has_no_fixed_size && !has_fraction)
}

/// A setting that is counted in `unit`, given as that count or as a duration.
///
/// An error never quotes the text, which could be a secret that was pasted in the wrong place.
pub fn count(text: &str, unit: u32, range: RangeInclusive<u32>) -> Result<u32, String> {
    let (text, name, size) = (text.trim(), words(unit).0, u64::from(unit));
    let within = |count: u64| u32::try_from(count).ok().filter(|count| range.contains(count));
    // Templates and spreadsheets write 60 as 60.0.
    if let Ok(count) = text.strip_suffix(".0").unwrap_or(text).parse() {
        return within(count).ok_or_else(|| expected(unit, &range));
    }
    let seconds = seconds(text).ok_or_else(|| expected(unit, &range))?;
    if seconds % size != 0 {
        return Err(format!("it is counted in whole {name}, and that duration is not"));
    }
    let (count, least, most) = (seconds / size, range.start(), range.end());
    within(count).ok_or_else(|| format!("it is counted in {name} from {least} to {most}, and that duration is {count}"))
}

/// What to tell someone who gave anything else.
pub fn expected(unit: u32, range: &RangeInclusive<u32>) -> String {
    let ((name, examples), least, most) = (words(unit), range.start(), range.end());
    format!("expected a whole number from {least} to {most}, in {name}, or a duration such as {examples}")
}

fn words(unit: u32) -> (&'static str, &'static str) {
    match unit {
        DAYS => ("days", "30d or 2w"),
        HOURS => ("hours", "12h or 2d"),
        MINUTES => ("minutes", "45m or 1h30m"),
        _ => ("seconds", "90s or 2m"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_duration_is_counted_in_the_settings_own_unit() {
        for (text, unit, expected) in [
            ("120", SECONDS, 120),
            ("120.0", SECONDS, 120),
            ("2m", SECONDS, 120),
            (" 2 min ", SECONDS, 120),
            ("1h30m", SECONDS, 5400),
            ("1h 30m", MINUTES, 90),
            ("1.5h", MINUTES, 90),
            ("2d", HOURS, 48),
            ("48h", DAYS, 2),
            ("2w", DAYS, 14),
            ("0s", SECONDS, 0),
        ] {
            assert_eq!(count(text, unit, 0..=86_400), Ok(expected), "{text}");
        }
    }

    #[test]
    fn one_that_fits_neither_the_unit_nor_the_range_is_never_rounded() {
        let refusal = |text, unit| count(text, unit, 1..=720).unwrap_err();
        assert_eq!(refusal("90m", HOURS), "it is counted in whole hours, and that duration is not");
        assert_eq!(refusal("31d", HOURS), "it is counted in hours from 1 to 720, and that duration is 744");
        assert_eq!(refusal("0s", SECONDS), "it is counted in seconds from 1 to 720, and that duration is 0");
        let usual = "expected a whole number from 1 to 720, in seconds, or a duration such as 90s or 2m";
        for text in ["", "0", "721", "1.5", "-2m", "2m ago", "1.5s", "500ms", "2M", "1mo", "1y", "2x", "m", "1e99s"] {
            assert_eq!(refusal(text, SECONDS), usual, "{text}");
        }
    }
}
