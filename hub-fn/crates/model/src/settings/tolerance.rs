//! How long a host may be silent before it counts as late, as stale, and then as down.

use cairn_protocol::Timestamp;

use super::Settings;
use crate::{
    alerts::{Event, Kind, rule::Applicable},
    host::{
        reporting::{Absence, Reporting, UNKNOWN_INTERVAL_SECONDS},
        status::{Liveness, Status},
    },
};

/// What an announced reboot adds, and how long a guest has to start.
const BOOT_SECONDS: i64 = 600;
/// The longest that any agent waits between tries.
const LONGEST_RETRY_SECONDS: i64 = 300;
/// However short a stale time is set, it does not make agents report more often than this.
const SHORTEST_FITTED_SECONDS: i64 = 10;

/// How long one host may be silent.
#[derive(Clone, Copy, Debug)]
pub struct Tolerance {
    pub stale_seconds: i64,
    pub down_seconds: i64,
    /// The interval that the hub asks of the host's agent.
    pub asked_seconds: u32,
    /// How long the host has to report once the hub is back.
    pub grace_seconds: i64,
    /// The same, once the host that it runs on is back.
    pub boot_grace_seconds: i64,
    /// The interval at which the host is taken to report.
    interval_seconds: i64,
    /// How long the first notice of its silence may wait for other hosts'.
    stale_wait_seconds: i64,
    sleeps: bool,
    is_rebooting: bool,
}

/// The next moment at which a silent host raises an alert.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Crossing {
    pub kind: Kind,
    pub at: Timestamp,
    /// From this time on, other hosts' notices of the kind wait for it, so that one failure makes one message.
    looms_from: Timestamp,
}

impl Crossing {
    pub fn looms_at(self, now: Timestamp) -> bool {
        self.looms_from <= now && now < self.at
    }
}

impl Tolerance {
    pub fn of(rules: &Applicable, settings: &Settings, reporting: Reporting) -> Self {
        let (stale, down) = set_times(rules, settings);
        let wanted = i64::from(reporting.desired_seconds.unwrap_or(settings.report_seconds.get()));
        // Whoever sets a time wants to hear by then, so the agent is asked to report often enough for it.
        let too_short = stale.or(down).filter(|set| *set <= longest_gap(wanted));
        let asked = too_short.map_or(wanted, |set| (set * 2 / 5).max(SHORTEST_FITTED_SECONDS.min(wanted)));

        let declared = reporting.pace.filter(|pace| pace.is_declared).map(|pace| i64::from(pace.seconds));
        let estimate = reporting.pace.map_or(UNKNOWN_INTERVAL_SECONDS, |pace| pace.seconds);
        let interval = declared.unwrap_or(i64::from(estimate).max(asked));
        // A time that the host is known to exceed between any two reports would only raise false alerts.
        let can_be_met = |set: &i64| declared.is_none_or(|interval| *set > longest_gap(interval));
        let (stale, down) = (stale.filter(can_be_met), down.filter(can_be_met));
        let stale_seconds = stale.unwrap_or((2 * interval + 30).min(down.unwrap_or(i64::MAX)));
        let down_seconds = down.unwrap_or((4 * interval + 60).max(2 * stale_seconds)).max(stale_seconds);

        let grace_seconds = match declared {
            // Such an agent tries again within one interval, and this leaves it two tries.
            Some(interval) => 2 * interval.min(LONGEST_RETRY_SECONDS) + (10 * interval).min(30),
            // An agent that declares no interval backs off for up to five, and a script waits for its next turn.
            None => {
                let turn = longest_gap(interval.min(stale_seconds));
                turn.max((5 * asked).min(LONGEST_RETRY_SECONDS)) + (10 * asked).min(60)
            }
        };
        let is_rebooting = reporting.pace.is_some_and(|pace| pace.is_rebooting);
        let reboot = if is_rebooting { BOOT_SECONDS } else { 0 };
        Self {
            stale_seconds: stale_seconds + reboot,
            down_seconds: down_seconds + reboot,
            asked_seconds: u32::try_from(asked).unwrap_or(u32::MAX),
            grace_seconds: grace_seconds + reboot,
            boot_grace_seconds: grace_seconds.max(BOOT_SECONDS.min(stale.unwrap_or(BOOT_SECONDS))),
            interval_seconds: interval,
            stale_wait_seconds: match stale {
                Some(stale) => (interval * 3 / 2).min(stale / 4),
                // With the wait, a host is told of within three intervals, or within a minute of a 10 s one.
                None => (interval - 35).max(stale_seconds / 7).min(stale_seconds / 2),
            },
            sleeps: reporting.sleeps,
            is_rebooting,
        }
    }

    pub fn status(self, last_seen_at: Option<Timestamp>, now: Timestamp) -> Status {
        match Status::of(last_seen_at, self.stale_seconds, self.down_seconds, now) {
            Status::Stale | Status::Down if self.sleeps => Status::Asleep,
            status => status,
        }
    }

    /// What people are shown. A host that was up when the hub went away is only late until its grace is over.
    pub fn liveness(self, last_seen_at: Option<Timestamp>, absence: Option<Absence>, now: Timestamp) -> Liveness {
        let is_in_grace = |(seen_at, Absence { from, until }): (Timestamp, Absence)| {
            let was_up = seen_at < until && from.seconds_since(seen_at) < self.stale_seconds;
            was_up && (0..self.grace_seconds).contains(&now.seconds_since(until))
        };
        let status = if last_seen_at.zip(absence).is_some_and(is_in_grace) {
            Status::Up
        } else {
            self.status(last_seen_at, now)
        };
        let slack = (self.interval_seconds / 10).clamp(2, 5);
        let has_missed = |at| now.seconds_since(at) > longest_gap(self.interval_seconds) + slack;
        let rebooting = status == Status::Up && self.is_rebooting;
        Liveness { status, rebooting, late: status == Status::Up && !rebooting && last_seen_at.is_some_and(has_missed) }
    }

    /// How long a notice of this host's silence may wait for other hosts'. Hosts that fail together sent their last
    /// reports up to one interval apart.
    pub fn wait_seconds(self, event: Event) -> i64 {
        match event {
            Event::Raised => self.stale_wait_seconds,
            Event::Escalated => (self.interval_seconds * 3 / 2).min(self.down_seconds / 4),
            _ => 0,
        }
    }

    pub fn next_crossing(self, last_seen_at: Timestamp, now: Timestamp) -> Option<Crossing> {
        let down_wait = self.wait_seconds(Event::Escalated);
        let first_kind = if self.stale_seconds < self.down_seconds { Kind::HostStale } else { Kind::HostDown };
        let times =
            [(first_kind, self.stale_seconds, self.stale_wait_seconds), (Kind::HostDown, self.down_seconds, down_wait)];
        let crossing = |(kind, seconds, wait): (Kind, i64, i64)| {
            let at = last_seen_at.plus_seconds(seconds);
            Crossing { kind, at, looms_from: at.plus_seconds(-wait) }
        };
        times.map(crossing).into_iter().find(|crossing| crossing.at > now && !self.sleeps)
    }
}

/// The stale and down times that someone has set: in a rule, or else in the settings.
fn set_times(rules: &Applicable, settings: &Settings) -> (Option<i64>, Option<i64>) {
    let terms = rules.terms(Kind::HostDown, None);
    let fleets_stale = settings.stale_after_seconds.map(|stale| stale.min(terms.down_after_seconds.unwrap_or(stale)));
    let (stale, down) =
        (terms.stale_after_seconds.or(fleets_stale), terms.down_after_seconds.or(settings.down_after_seconds));
    (stale.map(|seconds| seconds.wide()), down.map(|seconds| seconds.wide()))
}

/// An agent stretches each interval by up to a tenth, so that a fleet drifts apart.
pub fn longest_gap(interval_seconds: i64) -> i64 {
    interval_seconds + interval_seconds / 10
}

#[cfg(test)]
mod tests;
