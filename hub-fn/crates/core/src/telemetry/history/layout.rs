//! The names of a host's history objects, and how long each is kept.

use cairn_model::{DAY, HOUR, HostId, Prefix, settings::Retention};
use cairn_protocol::Timestamp;
use cairn_store::ObjectKey;
use jiff::{ToSpan, civil::Date, tz::TimeZone};
use serde::{Deserialize, Serialize};

use super::table::Table;

/// The body of a chunk or a rollup.
#[derive(Serialize, Deserialize)]
pub struct Part<V> {
    pub rows: Table<V>,
}

impl<V> Default for Part<V> {
    fn default() -> Self {
        Self { rows: Table::default() }
    }
}

pub fn folder(host: &HostId) -> String {
    format!("{}{}/", Prefix::History, host.key())
}

/// A chunk's name: `2026-03-01t14`, or `2026-03-01t14~2026-03-09t08` for samples that came late.
///
/// Samples older than raw retention go into a separate chunk, named also for the hour of their arrival. The hour's own
/// chunk may be being deleted, and a delete cannot be made conditional.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct ChunkName {
    pub hour: Timestamp,
    pub arrived_late: Option<Timestamp>,
}

impl ChunkName {
    pub fn key(self, host: &HostId) -> ObjectKey<Part<f64>> {
        ObjectKey::new(format!("{}raw-{}.json.gz", folder(host), String::from(self)))
    }

    /// Tells this chunk's rows in a rollup from those of other chunks for the same hour.
    pub fn source(self) -> String {
        self.arrived_late.map(hour_name).unwrap_or_default()
    }
}

impl From<ChunkName> for String {
    fn from(name: ChunkName) -> Self {
        [name.hour].into_iter().chain(name.arrived_late).map(hour_name).collect::<Vec<_>>().join("~")
    }
}

impl TryFrom<String> for ChunkName {
    type Error = cairn_protocol::time::NotATimestamp;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        let hour = |name: &str| format!("{name}:00:00Z").parse();
        Ok(match text.split_once('~') {
            Some((own, late)) => Self { hour: hour(own)?, arrived_late: Some(hour(late)?) },
            None => Self { hour: hour(&text)?, arrived_late: None },
        })
    }
}

fn hour_name(hour: Timestamp) -> String {
    hour.to_jiff().strftime("%Y-%m-%dt%H").to_string()
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Tier {
    /// One object a day.
    FiveMinute,
    /// One object a month.
    Hourly,
}

impl Tier {
    pub const ALL: [Self; 2] = [Self::FiveMinute, Self::Hourly];

    pub fn step_seconds(self) -> i64 {
        match self {
            Self::FiveMinute => 300,
            Self::Hourly => HOUR,
        }
    }

    pub fn kept_from(self, retention: &Retention, now: Timestamp) -> Timestamp {
        now.plus_seconds(-match self {
            Self::FiveMinute => retention.five_minute_seconds,
            Self::Hourly => retention.hourly_seconds,
        })
    }

    /// The name of the object that holds `time`. Names of one tier sort by time.
    pub fn file_name(self, time: Timestamp) -> String {
        let pattern = match self {
            Self::FiveMinute => "day-%Y-%m-%d.json.gz",
            Self::Hourly => "month-%Y-%m.json.gz",
        };
        time.to_jiff().strftime(pattern).to_string()
    }

    /// The names of the objects that hold this range.
    pub fn file_names(self, from: Timestamp, to: Timestamp) -> impl Iterator<Item = String> {
        let next = move |time: &Timestamp| match self {
            Self::FiveMinute => Some(time.floor(DAY).plus_seconds(DAY)),
            Self::Hourly => {
                let month: Date = TimeZone::UTC.to_datetime(time.to_jiff()).date().first_of_month();
                Some(month.checked_add(1.month()).ok()?.to_zoned_datetime(TimeZone::UTC).ok()?.timestamp().into())
            }
        };
        std::iter::successors(Some(from), next)
            .take_while(move |time| *time <= to)
            .map(move |time| self.file_name(time))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn chunk_names_read_back() {
        for text in ["2026-03-01t14", "2026-03-01t14~2026-03-09t08"] {
            assert_eq!(String::from(ChunkName::try_from(text.to_owned()).unwrap()), text);
        }
    }

    #[test]
    fn a_range_names_each_month_that_it_touches() {
        let (from, to) = ("2025-12-31T23:00:00Z".parse().unwrap(), "2026-02-01T00:00:00Z".parse().unwrap());
        let names: Vec<_> = Tier::Hourly.file_names(from, to).collect();
        assert_eq!(names, ["month-2025-12.json.gz", "month-2026-01.json.gz", "month-2026-02.json.gz"]);
    }
}
