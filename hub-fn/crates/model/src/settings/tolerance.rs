//! How long a host may be silent before it counts as stale, and then as down.

use cairn_protocol::Timestamp;

use super::Settings;
use crate::{
    alerts::{Kind, rule::Applicable},
    host::status::Status,
};

/// Twice the longest that an agent waits between tries.
const LEAST_GRACE_SECONDS: i64 = 600;

/// How long one host may be silent.
#[derive(Clone, Copy, Debug)]
pub struct Tolerance {
    pub stale_seconds: i64,
    pub down_seconds: i64,
    report_seconds: i64,
}

impl Tolerance {
    pub fn of(rules: &Applicable, settings: &Settings) -> Self {
        let terms = rules.terms(Kind::HostDown, None);
        let (stale, down) = (terms.stale_after_seconds, terms.down_after_seconds);
        let stale = stale.unwrap_or(down.map_or(settings.stale_after_seconds, |d| d.min(settings.stale_after_seconds)));
        let down = down.unwrap_or(settings.down_after_seconds).max(stale);
        Self { stale_seconds: stale.wide(), down_seconds: down.wide(), report_seconds: settings.report_seconds.wide() }
    }

    pub fn status(self, last_seen_at: Option<Timestamp>, now: Timestamp) -> Status {
        Status::of(last_seen_at, self.stale_seconds, self.down_seconds, now)
    }

    /// How long a host has to report after an outage that was not its own fault.
    pub fn grace_seconds(self) -> i64 {
        (2 * self.report_seconds).max(LEAST_GRACE_SECONDS).min(self.stale_seconds)
    }

    /// The silence alert that a host is about to raise, and when. Hosts that fail together sent their last reports up
    /// to one interval apart, so this looks about that far ahead.
    pub fn looming(self, last_seen_at: Timestamp, now: Timestamp) -> Option<(Kind, Timestamp)> {
        let horizon = (self.report_seconds * 3 / 2).min(self.stale_seconds / 4);
        let crossings = [(Kind::HostDown, self.down_seconds), (Kind::HostStale, self.stale_seconds)];
        let mut crossings = crossings.into_iter().map(|(kind, seconds)| (kind, last_seen_at.plus_seconds(seconds)));
        crossings.find(|(_, at)| *at > now && at.seconds_since(now) <= horizon)
    }
}
