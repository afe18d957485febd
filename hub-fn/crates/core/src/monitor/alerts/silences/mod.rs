//! Silences, maintenance windows and quiet hours. Each holds notices back for a time. The alerts still show, and any
//! that is still open at the end is announced then.

use cairn_model::{
    CustomerId, HostId, Note, Prefix, RecordId, Set, Tag, TrustedTime,
    alerts::{Kind, Severity, rule::SubjectPattern},
    calendar::{ClockTime, day_of, plus_days},
};
use cairn_protocol::Timestamp;
use cairn_store::{ObjectKey, StoreResult};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::view::AlertView;
use crate::platform::{Hub, customers::Zone};

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Silences {
    pub(crate) items: Vec<Silence>,
}

/// It covers the alerts that fit all of `customer`, `host`, `tag`, `kind` and `subject` that are not null.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
pub struct Silence {
    pub id: RecordId,
    pub purpose: Purpose,
    pub customer: Option<CustomerId>,
    pub host: Option<HostId>,
    pub tag: Option<Tag>,
    pub kind: Option<Kind>,
    pub subject: Option<SubjectPattern>,
    pub holds_critical: bool,
    pub starts_at: Timestamp,
    /// Null only for one that repeats.
    pub ends_at: Option<Timestamp>,
    pub repeat: Option<Repeat>,
    pub note: Option<Note>,
    pub created_by: String,
    /// Null for one that version 0.1.0 made.
    pub created_at: Option<Timestamp>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Purpose {
    #[default]
    Silence,
    Maintenance,
    /// Lets critical alerts through, unless told otherwise.
    QuietHours,
}

/// The same hours of the clock, every day or on some days. With `to` before `from`, they end on the next day.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[schemars(extend("additionalProperties" = true))]
pub struct Repeat {
    pub from: ClockTime,
    pub to: ClockTime,
    pub time_zone: Zone,
    /// The days on which they begin. Empty means all.
    #[serde(default)]
    pub days: Set<Weekday, 7>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Weekday {
    Mon,
    Tue,
    Wed,
    Thu,
    Fri,
    Sat,
    Sun,
}

pub(crate) fn key() -> ObjectKey<Silences> {
    Prefix::Silences.key()
}

/// While their object is damaged there are none, so that alerts are still told.
pub async fn read(hub: &Hub) -> StoreResult<Silences> {
    Ok(cairn_store::damaged::unless_damaged(hub.records.read(&key()).await)?.unwrap_or_default())
}

impl Silences {
    /// `tags` are those of the alert's host.
    pub fn cover(&self, alert: &AlertView, tags: &[Tag], now: Timestamp) -> bool {
        self.items.iter().any(|silence| silence.fits(alert, tags) && silence.is_in_force(now))
    }
}

impl Silence {
    pub fn is_in_force(&self, now: Timestamp) -> bool {
        self.starts_at <= now && !self.is_over(now) && self.repeat.as_ref().is_none_or(|repeat| repeat.covers(now))
    }

    pub(crate) fn is_over(&self, now: Timestamp) -> bool {
        self.ends_at.is_some_and(|end| end <= now)
    }

    pub(crate) fn has_run_out(&self, time: &TrustedTime) -> bool {
        self.ends_at.is_some_and(|end| time.has_run_out(self.created_at.unwrap_or_default(), end))
    }

    fn fits(&self, alert: &AlertView, tags: &[Tag]) -> bool {
        (self.holds_critical || alert.severity < Severity::Critical)
            && self.customer.as_ref().is_none_or(|id| alert.host.as_ref().is_some_and(|host| host.customer() == id))
            && (self.host.is_none() || self.host == alert.host)
            && self.tag.as_ref().is_none_or(|tag| tags.contains(tag))
            && self.kind.is_none_or(|kind| kind.family() == alert.kind.family())
            && self.subject.as_ref().is_none_or(|subject| subject.matches(alert.subject.as_deref()))
    }
}

impl Repeat {
    fn covers(&self, now: Timestamp) -> bool {
        let zone = self.time_zone.rules();
        let begun = |days_ago: i64| {
            let day = plus_days(day_of(now, &zone), -days_ago)?;
            let number = day.weekday().to_monday_zero_offset();
            let is_chosen = self.days.is_empty() || self.days.iter().any(|chosen| *chosen as i8 == number);
            let end = self.to.on(plus_days(day, (self.to <= self.from).into())?, &zone)?;
            Some(is_chosen && (self.from.on(day, &zone)?..end).contains(&now))
        };
        begun(0) == Some(true) || begun(1) == Some(true)
    }
}

#[cfg(test)]
mod tests;
