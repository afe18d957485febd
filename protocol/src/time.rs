//! Instants, to the millisecond, written as RFC 3339 in UTC.

use std::{fmt, str::FromStr};

/// An instant between the years 0 and 9999. Arithmetic saturates, so every value can be written and read back.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Timestamp(i64);

impl Timestamp {
    pub const MIN: Self = Self(-62_167_219_200_000);
    pub const MAX: Self = Self(253_402_128_000_000);

    pub fn from_millis(millis: i64) -> Self {
        Self(millis.clamp(Self::MIN.0, Self::MAX.0))
    }

    pub fn from_seconds(seconds: i64) -> Self {
        Self::from_millis(seconds.saturating_mul(1000))
    }

    pub fn millis(self) -> i64 {
        self.0
    }

    pub fn seconds(self) -> i64 {
        self.0.div_euclid(1000)
    }

    #[must_use]
    pub fn plus_millis(self, millis: i64) -> Self {
        Self::from_millis(self.0.saturating_add(millis))
    }

    #[must_use]
    pub fn plus_seconds(self, seconds: i64) -> Self {
        self.plus_millis(seconds.saturating_mul(1000))
    }

    /// Negative when `earlier` is in fact later.
    pub fn millis_since(self, earlier: Self) -> i64 {
        self.0 - earlier.0
    }

    pub fn seconds_since(self, earlier: Self) -> i64 {
        self.millis_since(earlier) / 1000
    }

    /// The start of the period of this many seconds, counted from the epoch, that holds this instant.
    #[must_use]
    pub fn floor(self, period_seconds: i64) -> Self {
        Self::from_millis(self.0 - self.0.rem_euclid(period_seconds.max(1).saturating_mul(1000)))
    }

    pub fn to_jiff(self) -> jiff::Timestamp {
        jiff::Timestamp::from_millisecond(self.0).unwrap_or_default()
    }
}

impl From<jiff::Timestamp> for Timestamp {
    fn from(instant: jiff::Timestamp) -> Self {
        Self::from_millis(instant.as_millisecond())
    }
}

impl From<std::time::SystemTime> for Timestamp {
    fn from(time: std::time::SystemTime) -> Self {
        let millis = |span: std::time::Duration| i64::try_from(span.as_millis()).unwrap_or(i64::MAX);
        Self::from_millis(time.duration_since(std::time::UNIX_EPOCH).map_or_else(|e| -millis(e.duration()), millis))
    }
}

impl fmt::Display for Timestamp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        // A fixed number of digits keeps the text sortable.
        write!(f, "{:.3}", self.to_jiff())
    }
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("expected an RFC 3339 time such as 2026-01-31T12:00:00Z")]
pub struct NotATimestamp;

impl FromStr for Timestamp {
    type Err = NotATimestamp;

    fn from_str(text: &str) -> Result<Self, NotATimestamp> {
        text.parse::<jiff::Timestamp>().map(Self::from).map_err(|_| NotATimestamp)
    }
}

crate::text::serde_as_text!(Timestamp);

#[cfg(feature = "schema")]
impl schemars::JsonSchema for Timestamp {
    fn schema_name() -> std::borrow::Cow<'static, str> {
        "Timestamp".into()
    }

    fn inline_schema() -> bool {
        true
    }

    fn json_schema(_: &mut schemars::SchemaGenerator) -> schemars::Schema {
        schemars::json_schema!({"type": "string", "format": "date-time"})
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_offset_is_read_and_utc_is_written() {
        let instant: Timestamp = "2026-03-01T13:00:00.25+01:00".parse().unwrap();
        assert_eq!(instant.to_string(), "2026-03-01T12:00:00.250Z");
        assert_eq!("2026-03-01 12:00".parse::<Timestamp>(), Err(NotATimestamp));
    }

    #[test]
    fn the_extremes_saturate_and_round_trip() {
        for extreme in [Timestamp::from_seconds(i64::MAX), Timestamp::MIN.plus_seconds(i64::MIN)] {
            assert_eq!(extreme.to_string().parse(), Ok(extreme));
        }
        assert_eq!(Timestamp::from_seconds(-1).floor(3600), Timestamp::from_seconds(-3600));
    }
}
