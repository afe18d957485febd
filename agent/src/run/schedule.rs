//! What to send, and when. Times are steady milliseconds and are passed in; nothing here does I/O.

use cairn_protocol::{
    delivery::{Directives, ReportInterval, Threshold},
    limits::{MAX_INTERVAL_SECONDS, MAX_SAMPLES_PER_REPORT},
};
use fastrand::Rng;

use crate::hub::{Fault, FaultKind};

/// One second, except in the build with which `scripts/bench.sh` runs weeks of samples in minutes.
const INTERVAL_UNIT_MS: i64 = if option_env!("CAIRN_BUILD_HURRIED").is_some() { 1 } else { 1000 };
const FIRST_RETRY_MS: i64 = 2000;
const LONGEST_RETRY_MS: i64 = 300_000;
/// The pause between the requests of one backlog, to stay near the hub's rate limit.
const BACKLOG_PAUSE_MS: i64 = 250;
/// The pause before a report that a managing thread asked for, for the same reason.
const WANTED_REPORT_PAUSE_MS: i64 = 1000;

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

    /// Whether reports are far apart and nothing else is going on. News never cuts a back-off short.
    pub fn is_open_to_news(&self) -> bool {
        self.report_ms() > self.scan_ms() && self.reported_at.is_some() && self.follow_up.is_none()
    }

    pub fn report_early(&mut self) {
        self.reported_at = None;
    }

    /// Asks for a report soon. It never cuts a back-off short.
    pub fn report_soon(&mut self) {
        self.reported_at = None;
        self.not_before = self.not_before.max(self.contacted_at + WANTED_REPORT_PAUSE_MS);
    }

    pub fn max_samples(&self) -> usize {
        self.max_samples
    }

    pub fn follow_up(&self) -> Option<Request> {
        self.follow_up
    }

    /// The next request and its time, which may have passed.
    pub fn next(&self, now: i64) -> (Request, i64) {
        let report_at = self.reported_at.map_or(0, |at| at + self.report_ms() * self.stretch / 1000);
        let poll_ms = interval_ms(self.directives.poll_seconds);
        let poll_at = self.contacted_at + poll_ms;
        let (request, at) = match self.follow_up {
            Some(request) if request != Request::Backlog => (request, 0),
            // A backlog gives way to a report that is due, but gets a turn after each: reports may always be due.
            Some(request) if report_at > now || self.reported_at >= Some(self.contacted_at) => (request, 0),
            None if self.report_ms() > poll_ms && poll_at < report_at => (Request::Poll, poll_at),
            _ => (Request::Report, report_at),
        };
        (request, at.max(self.not_before))
    }

    /// `has_backlog`: samples are waiting, and another request is likely to settle them.
    pub fn accepted(&mut self, request: Request, sent_at: i64, directives: Directives, has_backlog: bool) {
        let interval = self.interval();
        self.directives = directives;
        self.contacted_at = sent_at;
        self.failures = 0;
        if !matches!(request, Request::Backlog | Request::Poll) {
            self.reported_at = Some(sent_at);
            self.stretch = self.random.i64(900..=1100);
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

#[cfg(test)]
mod tests {
    use super::*;

    fn schedule(seed: u64) -> Schedule {
        Schedule::new(None, None, Rng::with_seed(seed))
    }

    fn every(sample_seconds: u32, report_seconds: u32) -> Directives {
        Directives { sample_seconds, report_seconds, poll_seconds: 60, ..Directives::default() }
    }

    fn fault(kind: FaultKind, retry_after_ms: Option<i64>) -> Fault {
        Fault { retry_after_ms, ..Fault::new(kind, String::new()) }
    }

    #[test]
    fn the_first_report_is_due_at_once_and_the_next_with_jitter() {
        let times = (0..50).map(|seed| {
            let mut schedule = schedule(seed);
            assert_eq!(schedule.next(5), (Request::Report, 0));
            schedule.accepted(Request::Report, 5, every(15, 60), false);
            let (request, at) = schedule.next(6);
            assert!(request == Request::Report && (54_005..=66_005).contains(&at), "seed {seed}");
            at
        });
        assert!(times.collect::<std::collections::BTreeSet<_>>().len() > 25);
    }

    #[test]
    fn own_intervals_win_and_the_hubs_are_clamped() {
        let mut schedule = Schedule::new(Some(5), None, Rng::with_seed(0));
        schedule.accepted(Request::Report, 0, every(1, 0), false);
        assert_eq!((schedule.sample_ms(), schedule.report_ms()), (5000, 1000));
        schedule.accepted(Request::Poll, 0, every(1, u32::MAX), false);
        assert_eq!(schedule.report_ms(), 86_400_000);
    }

    #[test]
    fn polls_fill_a_long_interval_and_can_shorten_it() {
        let mut schedule = schedule(0);
        schedule.accepted(Request::Report, 0, every(15, 300), false);
        assert_eq!(schedule.next(1), (Request::Poll, 60_000));
        schedule.failed(Request::Poll, 0, &fault(FaultKind::Unavailable, None), 60_000);
        assert_eq!(schedule.next(60_001), (Request::Poll, 120_000));
        schedule.accepted(Request::Poll, 120_000, every(15, 30), false);
        assert!(matches!(schedule.next(120_001), (Request::Report, ..=120_000)));
    }

    #[test]
    fn a_poll_that_changes_the_interval_is_followed_by_a_report() {
        for (own, expected) in [(None, Request::Report), (Some(300), Request::Poll)] {
            let mut schedule = Schedule::new(None, own, Rng::with_seed(0));
            schedule.accepted(Request::Report, 0, every(15, 300), false);
            schedule.accepted(Request::Poll, 60_000, every(15, 900), false);
            assert_eq!(schedule.next(60_001).0, expected);
            assert_eq!(schedule.interval(), ReportInterval { seconds: own.unwrap_or(900), is_own: own.is_some() });
        }
    }

    #[test]
    fn news_counts_only_on_a_long_interval_and_waits_for_retry_after() {
        let mut schedule = schedule(0);
        schedule.accepted(Request::Report, 0, every(15, 60), false);
        assert!(!schedule.is_open_to_news());
        schedule.accepted(Request::Report, 0, every(15, 300), false);
        schedule.failed(Request::Poll, 0, &fault(FaultKind::Unavailable, Some(9000)), 60_000);
        assert!(schedule.is_open_to_news());
        schedule.report_early();
        assert!(matches!(schedule.next(60_001), (Request::Report, 69_000..=69_900)));
        schedule.failed(Request::Report, 1, &fault(FaultKind::Unavailable, None), 70_000);
        assert!(!schedule.is_open_to_news());
    }

    #[test]
    fn back_off_doubles_to_a_ceiling_and_obeys_retry_after() {
        for seed in 0..50 {
            let mut schedule = schedule(seed);
            for attempt in 0..80 {
                schedule.failed(Request::Report, 1, &fault(FaultKind::Unavailable, None), 0);
                let ceiling = (2000 << attempt.min(10)).min(60_000);
                assert!((ceiling / 2..=ceiling).contains(&schedule.next(0).1), "seed {seed}, attempt {attempt}");
            }
            schedule.accepted(Request::Report, 0, every(15, 60), true);
            schedule.failed(Request::Backlog, 1, &fault(FaultKind::Unavailable, Some(900_000)), 0);
            assert!(matches!(schedule.next(0), (Request::Report, 900_000..=990_000)), "seed {seed}");
        }
    }

    #[test]
    fn reports_and_a_backlog_take_turns_on_a_slow_link() {
        let mut schedule = schedule(0);
        let turns = [0, 5000, 10_000, 15_000].map(|now| {
            let (request, _) = schedule.next(now);
            schedule.accepted(request, now, every(1, 1), true);
            request
        });
        assert_eq!(turns, [Request::Report, Request::Backlog, Request::Report, Request::Backlog]);
    }

    #[test]
    fn a_hub_that_refuses_everything_costs_no_sample() {
        let mut schedule = schedule(0);
        for expected in [Request::Report, Request::StateAlone, Request::Heartbeat].repeat(5) {
            assert_eq!(schedule.next(0).0, expected);
            let samples = usize::from(expected.has_samples());
            assert_ne!(schedule.failed(expected, samples, &fault(FaultKind::Content, None), 0), Remedy::DropSample);
        }
    }
}
