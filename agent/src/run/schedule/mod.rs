//! What to send, and when. Times are steady milliseconds and are passed in; nothing here does I/O.

#[cfg(test)]
mod tests;

use cairn_protocol::{
    delivery::{Directives, ReportInterval, Threshold},
    limits::{MAX_INTERVAL_SECONDS, MAX_SAMPLES_PER_REPORT},
};
use fastrand::Rng;

use super::allowance::Allowance;
use crate::hub::{Fault, FaultKind};

/// One second, except in the build with which `scripts/bench.sh` runs weeks of samples in minutes.
const INTERVAL_UNIT_MS: i64 = if option_env!("CAIRN_BUILD_HURRIED").is_some() { 1 } else { 1000 };
const FIRST_RETRY_MS: i64 = 2000;
const LONGEST_RETRY_MS: i64 = 300_000;
/// The pause between the requests of one backlog, to stay near the hub's rate limit.
const BACKLOG_PAUSE_MS: i64 = 250;
/// The least time from one report to the next that was asked for, for the same reason.
const WANTED_REPORT_PAUSE_MS: i64 = 500;
/// So many reports of changes on the host may follow each other at once. After those, one in each `CHANGE_EVERY_MS`.
const CHANGE_BURST: i64 = 4;
const CHANGE_EVERY_MS: i64 = 10_000;
/// The hub believes a change once two reports 15 s apart show it, so another follows this long after.
const CONFIRM_AFTER_MS: i64 = 20_000;
/// A report that leaves at most this much sooner serves as well.
const CONFIRM_LEEWAY_MS: i64 = 3000;
/// One command is often followed by another. Where no request can wait, polls are this close for that long.
const HURRIED_POLL_MS: i64 = 2000;
const HURRY_MS: i64 = 60_000;

/// What a request holds. If the hub refuses a `Report`, the next three kinds find out which part it objects to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Request {
    /// The state and the newest samples.
    Report,
    StateAlone,
    Heartbeat,
    /// Samples alone. Sent only after the hub has accepted something, so a refusal is the samples' fault.
    Backlog,
    Poll,
}

impl Request {
    pub fn has_state(self) -> bool {
        matches!(self, Self::Report | Self::StateAlone)
    }

    pub fn has_samples(self) -> bool {
        matches!(self, Self::Report | Self::Backlog)
    }
}

#[derive(Debug, PartialEq, Eq)]
pub enum Remedy {
    /// Try again after a back-off.
    Wait,
    SendLess,
    /// The one sample in the request can never be delivered.
    DropSample,
}

pub struct Schedule {
    own_sample_seconds: Option<u32>,
    own_report_seconds: Option<u32>,
    directives: Directives,
    random: Rng,
    /// When the last accepted report left, unless one has failed since.
    reported_at: Option<i64>,
    /// This round's interval, in thousandths of the nominal one, so that a fleet started together drifts apart.
    stretch: i64,
    contacted_at: i64,
    follow_up: Option<Request>,
    not_before: i64,
    failures: u32,
    max_samples: usize,
    /// The hub has said that a poll would bring news.
    has_news: bool,
    hurried_until: i64,
    /// Something has changed on the host since the last scan for a report began.
    has_change: bool,
    changes: Allowance,
    confirm_at: Option<i64>,
}

impl Schedule {
    pub fn new(own_sample_seconds: Option<u32>, own_report_seconds: Option<u32>, random: Rng) -> Self {
        Self {
            own_sample_seconds,
            own_report_seconds,
            directives: Directives::default(),
            random,
            reported_at: None,
            stretch: 1000,
            contacted_at: 0,
            follow_up: None,
            not_before: 0,
            failures: 0,
            max_samples: MAX_SAMPLES_PER_REPORT,
            has_news: false,
            hurried_until: 0,
            has_change: false,
            changes: Allowance::of(CHANGE_BURST),
            confirm_at: None,
        }
    }

    pub fn sample_ms(&self) -> i64 {
        interval_ms(self.own_sample_seconds.unwrap_or(self.directives.sample_seconds))
    }

    pub fn report_ms(&self) -> i64 {
        interval_ms(self.interval().seconds)
    }

    pub fn interval(&self) -> ReportInterval {
        let seconds = self.own_report_seconds.unwrap_or(self.directives.report_seconds);
        ReportInterval { seconds: seconds.clamp(1, MAX_INTERVAL_SECONDS), is_own: self.own_report_seconds.is_some() }
    }

    /// The costly collectors run for each report, and for each poll between reports, in case they have news.
    pub fn scan_ms(&self) -> i64 {
        self.report_ms().min(interval_ms(self.directives.poll_seconds))
    }

    pub fn thresholds(&self) -> &[Threshold] {
        &self.directives.thresholds
    }

    /// How long a scan may hold a report up. The hub calls a host stale after two intervals and 30 s. That has room
    /// for an interval, a slow scan, a request that is lost, and a retry.
    pub fn scan_patience_ms(&self) -> i64 {
        self.report_ms() / 2 + 5000
    }

    /// How long this request may take, by the same reckoning. `None` leaves it to `timeout_seconds`: a retry or a
    /// backlog may need that long on a slow link.
    pub fn patience_ms(&self, request: Request) -> Option<i64> {
        (self.failures == 0 && request != Request::Backlog).then(|| self.report_ms() / 4 + 12_500)
    }

    /// Whether nothing else is going on. News never cuts a back-off short.
    pub fn is_open_to_news(&self) -> bool {
        self.reported_at.is_some() && self.follow_up.is_none()
    }

    /// Asks for a report soon. It never cuts a back-off short.
    pub fn report_soon(&mut self) {
        if let Some(reported_at) = self.reported_at.take() {
            self.not_before = self.not_before.max(reported_at + WANTED_REPORT_PAUSE_MS);
        }
    }

    /// Asks for a report as soon as the limit on such reports allows.
    pub fn note_change(&mut self) {
        self.has_change = true;
    }

    /// Call this as a report begins. Returns whether it is the first since a change, and so needs a fresh scan.
    pub fn take_change(&mut self, now: i64) -> bool {
        let had_change = std::mem::take(&mut self.has_change);
        if had_change {
            self.changes.spend(CHANGE_EVERY_MS, now);
        }
        had_change
    }

    /// The hub has just accepted a report of a change.
    pub fn confirm_later(&mut self, now: i64) {
        self.confirm_at = Some(now + CONFIRM_AFTER_MS);
    }

    /// Whether a report that leaves now is the one that confirms a change, and so needs a fresh scan.
    pub fn is_confirming(&self, now: i64) -> bool {
        self.confirm_at.is_some_and(|at| at - CONFIRM_LEEWAY_MS <= now)
    }

    pub fn poll_now(&mut self) {
        self.has_news = true;
    }

    /// Whether a poll was asked for, which the caller now makes outside the schedule.
    pub fn take_news(&mut self) -> bool {
        std::mem::take(&mut self.has_news)
    }

    pub fn hurry_polls(&mut self, now: i64) {
        self.hurried_until = now + HURRY_MS;
    }

    /// Whether the next poll is outside the usual schedule.
    pub fn is_poll_extra(&self) -> bool {
        self.has_news || self.contacted_at < self.hurried_until
    }

    pub fn max_samples(&self) -> usize {
        self.max_samples
    }

    pub fn follow_up(&self) -> Option<Request> {
        self.follow_up
    }

    /// The next request and its time, which may have passed.
    pub fn next(&self, now: i64) -> (Request, i64) {
        let report_at = self.reported_at.map_or(0, |at| self.next_report_after(at));
        let poll_ms = interval_ms(self.directives.poll_seconds);
        let poll_at = match self.is_poll_extra() {
            true if self.has_news => Some(0),
            true => Some(self.contacted_at + poll_ms.min(HURRIED_POLL_MS)),
            false => (self.report_ms() > poll_ms).then_some(self.contacted_at + poll_ms),
        };
        let (request, at) = match self.follow_up {
            Some(request) if request != Request::Backlog => (request, 0),
            // A backlog gives way to a report that is due, but gets a turn after each: reports may always be due.
            Some(request) if report_at > now || self.reported_at >= Some(self.contacted_at) => (request, 0),
            None => poll_at
                .filter(|at| now.max(*at) < report_at)
                .map_or((Request::Report, report_at), |at| (Request::Poll, at)),
            Some(_) => (Request::Report, report_at),
        };
        (request, at.max(self.not_before))
    }

    fn next_report_after(&self, reported_at: i64) -> i64 {
        let for_change = self.changes.ready_at(CHANGE_EVERY_MS).max(reported_at + WANTED_REPORT_PAUSE_MS);
        let early = [self.has_change.then_some(for_change), self.confirm_at];
        early.into_iter().flatten().fold(reported_at + self.report_ms() * self.stretch / 1000, i64::min)
    }

    /// `has_backlog`: samples are waiting, and another request is likely to settle them.
    pub fn accepted(&mut self, request: Request, sent_at: i64, directives: Directives, has_backlog: bool) {
        let interval = self.interval();
        self.directives = directives;
        self.contacted_at = sent_at;
        (self.failures, self.has_news) = (0, false);
        if !matches!(request, Request::Backlog | Request::Poll) {
            self.reported_at = Some(sent_at);
            self.stretch = self.random.i64(900..=1100);
            if self.is_confirming(sent_at) {
                self.confirm_at = None;
            }
        } else if request == Request::Poll && self.interval() != interval {
            // The hub expects the next report by the interval that the last one gave.
            self.reported_at = None;
        }
        if request.has_samples() {
            self.max_samples = (self.max_samples + self.max_samples / 4 + 1).min(MAX_SAMPLES_PER_REPORT);
        }
        self.follow_up = has_backlog.then_some(Request::Backlog);
        self.not_before = if has_backlog { sent_at + BACKLOG_PAUSE_MS } else { 0 };
    }

    pub fn failed(&mut self, request: Request, samples: usize, fault: &Fault, now: i64) -> Remedy {
        self.has_news = false;
        let (follow_up, remedy) = match (fault.kind, request) {
            (FaultKind::Content, Request::Report) if samples > 0 => (Request::StateAlone, Remedy::SendLess),
            (FaultKind::Content, Request::Report | Request::StateAlone) => (Request::Heartbeat, Remedy::SendLess),
            (FaultKind::Content, Request::Backlog) if samples > 1 => (Request::Backlog, Remedy::SendLess),
            (FaultKind::Content, Request::Backlog) if samples == 1 => (Request::Backlog, Remedy::DropSample),
            _ => {
                self.back_off(request, fault, now);
                return Remedy::Wait;
            }
        };
        if samples > 0 {
            self.max_samples = samples.div_ceil(2);
        }
        self.contacted_at = now;
        self.follow_up = Some(follow_up);
        self.not_before = now + BACKLOG_PAUSE_MS;
        remedy
    }

    /// Ends a back-off, because its cause may be gone.
    pub fn retry_now(&mut self) {
        (self.not_before, self.failures, self.reported_at) = (0, 0, None);
    }

    fn back_off(&mut self, request: Request, fault: &Fault, now: i64) {
        self.contacted_at = now;
        self.follow_up = None;
        let asked_ms = fault.retry_after_ms.map_or(0, |wait| wait + self.random.i64(0..=wait / 10));
        // A missed poll is no reason to report early.
        if request == Request::Poll {
            self.not_before = now + asked_ms;
            return;
        }
        // A hub that returns hears from every live host within one interval, before any can look stale.
        let longest_ms = LONGEST_RETRY_MS.min(self.report_ms());
        let ceiling_ms = (FIRST_RETRY_MS << self.failures.min(16)).min(longest_ms);
        self.not_before = now + self.random.i64(ceiling_ms / 2..=ceiling_ms).max(asked_ms);
        self.failures = self.failures.saturating_add(1);
        self.reported_at = None;
    }
}

fn interval_ms(seconds: u32) -> i64 {
    i64::from(seconds.clamp(1, MAX_INTERVAL_SECONDS)) * INTERVAL_UNIT_MS
}
