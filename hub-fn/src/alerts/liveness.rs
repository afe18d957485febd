//! The dead-man's switch. It goes by the hub's clock alone.

use cairn_protocol::Timestamp;

use super::{
    Kind, Severity, calendar,
    rules::Applicable,
    watch::{Round, Trouble, Watch, Watches},
};
use crate::{figures, hosts::Status, settings::Settings};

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

    /// How long a host has to report, once it can again.
    pub fn grace_seconds(self) -> i64 {
        (2 * self.report_seconds).max(LEAST_GRACE_SECONDS).min(self.stale_seconds)
    }

    /// The alert that a host is about to raise, and when. Hosts that fail together sent their last reports up to an
    /// interval apart, so that is how far this looks ahead.
    pub fn looming(self, last_seen_at: Timestamp, now: Timestamp) -> Option<(Kind, Timestamp)> {
        let horizon = (self.report_seconds * 3 / 2).min(self.stale_seconds / 4);
        let crossings = [(Kind::HostDown, self.down_seconds), (Kind::HostStale, self.stale_seconds)];
        let mut crossings = crossings.into_iter().map(|(kind, seconds)| (kind, last_seen_at.plus_seconds(seconds)));
        crossings.find(|(_, at)| *at > now && at.seconds_since(now) <= horizon)
    }
}

/// Whose fault a silence is.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Blame {
    Host,
    /// A guest, on a host that is well and does not say that the guest is stopped.
    Guest,
    /// It has not had the chance to report: the hub was away, or its own host is.
    Nobody,
}

pub fn judge(
    watches: &mut Watches,
    (status, last_seen_at): (Status, Timestamp),
    blame: Blame,
    rules: &Applicable,
    round: &mut Round,
) {
    let is_silent = matches!(status, Status::Stale | Status::Down);
    for (family, blamed) in [(Kind::HostDown, Blame::Host), (Kind::GuestSilent, Blame::Guest)] {
        let (key, terms) = (Watch::key(family, None), rules.terms(family, None));
        if is_silent && blame == blamed && terms.enabled {
            let (kind, severity) = match (blame, status) {
                (Blame::Guest, _) => (family, terms.severity.unwrap_or(Severity::Warning)),
                (_, Status::Stale) => (Kind::HostStale, Severity::Warning),
                _ => (Kind::HostDown, Severity::Critical),
            };
            let summary = format!("No report since {}", calendar::in_words(last_seen_at));
            let watch = watches.entry(key).or_insert_with(|| Watch::new(family, None));
            watch.read_at = last_seen_at;
            watch.find_wrong(Trouble { kind, severity, since: last_seen_at, value: None, summary }, round);
        } else if let Some(watch) = watches.get_mut(&key).filter(|watch| watch.trouble().is_some()) {
            if !is_silent && last_seen_at != watch.read_at {
                let silence = figures::duration(last_seen_at.seconds_since(watch.read_at).unsigned_abs());
                watch.find_well(None, format!("Reporting again after {silence}"), round);
            } else if !is_silent || blame != Blame::Nobody {
                // No report has come: only the rule has changed.
                watch.withdraw(round.host, round.now, round.out);
            }
        }
    }
}
