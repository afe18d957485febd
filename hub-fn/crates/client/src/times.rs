//! Times and lengths of time as they are typed.

use std::str::FromStr;

use anyhow::{Context, Result};
use cairn_core::routes;
use cairn_protocol::{Timestamp, duration};
use jiff::{civil, tz::TimeZone};

use crate::{api::Api, failure::invalid, reply::field};

/// Such as `90s`, `1h30m`, `12h`, `7d` or `2w`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Length {
    pub seconds: i64,
}

impl FromStr for Length {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let seconds = duration::seconds(text).and_then(|it| i64::try_from(it).ok()).filter(|&seconds| seconds > 0);
        seconds.map(|seconds| Self { seconds }).ok_or("expected a length of time such as 90s, 30m, 12h, 7d or 2w")
    }
}

impl Length {
    pub fn or_zero(text: &str) -> Result<Self, &'static str> {
        if matches!(text, "0" | "0s") { Ok(Self { seconds: 0 }) } else { text.parse() }
    }

    pub fn whole_hours(self) -> Result<i64> {
        if self.seconds % 3600 == 0 { Ok(self.seconds / 3600) } else { Err(invalid("--ttl is counted in whole hours")) }
    }
}

/// A time, or a distance from now.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum When {
    At(Timestamp),
    Away(Length),
}

impl FromStr for When {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        // `01:30` would parse as a length, but reads as a time of day.
        let length = || text.parse().ok().filter(|_| !text.contains(':')).map(Self::Away);
        let when = instant(text).map(Self::At).or_else(length);
        when.ok_or("expected a time such as 2027-01-31 or 2027-01-31T12:00:00Z, or a length such as 12h or 7d")
    }
}

impl When {
    pub fn future(self, api: &Api) -> Result<Timestamp> {
        self.resolve(api, 1)
    }

    fn resolve(self, api: &Api, direction: i64) -> Result<Timestamp> {
        match self {
            Self::At(time) => Ok(time),
            Self::Away(length) => Ok(hub_time(api)?.plus_seconds(direction * length.seconds)),
        }
    }
}

#[derive(Default, clap::Args)]
pub struct Period {
    /// From this time, or this long ago, such as 24h
    #[arg(long, visible_alias = "from", value_name = "WHEN")]
    since: Option<When>,
    /// Up to this time, or this long ago
    #[arg(long, visible_alias = "to", value_name = "WHEN")]
    until: Option<When>,
}

impl Period {
    /// Its start and its end, where they are given.
    pub fn resolve(&self, api: &Api) -> Result<(Option<Timestamp>, Option<Timestamp>)> {
        let past = |when: Option<When>| when.map(|when| when.resolve(api, -1)).transpose();
        Ok((past(self.since)?, past(self.until)?))
    }
}

/// Lengths are counted from the hub's clock, since this machine's may be wrong.
fn hub_time(api: &Api) -> Result<Timestamp> {
    let caller = api.call(routes::SHOW_SELF, ())?;
    field!(caller.now).get().context("the hub did not give its time")
}

/// ISO 8601 with the year first. Without an offset it is UTC, and a date alone is the start of that day.
pub fn instant(text: &str) -> Option<Timestamp> {
    let in_utc = || Some(TimeZone::UTC.to_timestamp(text.parse::<civil::DateTime>().ok()?).ok()?.into());
    // A bare number is refused: it could be a date or seconds since 1970. So is a zone's name, which would be ignored.
    text.parse().ok().or_else(|| in_utc().filter(|_| text.get(4..5) == Some("-") && !text.contains('[')))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lengths_need_a_unit_and_a_fixed_size() {
        let seconds = |text: &str| text.parse::<Length>().ok().map(|length| length.seconds);
        assert_eq!(["90s", "1h30m", "7d", "2w"].map(seconds), [90, 5400, 604_800, 1_209_600].map(Some));
        assert_eq!(["90", "0s", "-1h", "1mo", ""].map(seconds), [None; 5]);
    }

    #[test]
    fn a_time_without_an_offset_is_utc() {
        let midnight = When::At("2027-01-31T00:00:00Z".parse().unwrap());
        for text in ["2027-01-31", "2027-01-31 00:00", "2027-01-31 01:00:00+01"] {
            assert_eq!(text.parse(), Ok(midnight), "{text}");
        }
        for text in ["01/02/2027", "20270131", "01:30:00", "2027-01-31T00:00[Europe/Budapest]"] {
            assert!(text.parse::<When>().is_err(), "{text}");
        }
    }
}
