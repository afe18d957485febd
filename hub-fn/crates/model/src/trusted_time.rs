//! Measures age for everything that the hub deletes. Only time during which sweeps ran counts.
//!
//! A clock that jumps ahead, a slow clock that is corrected, and a hub that was off all look alike: a gap between two
//! sweeps. Nothing ages during a gap, so the hub need not know which it was. At worst, data is kept too long.

use std::fmt;

use cairn_protocol::Timestamp;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::figures;

/// An interval between two sweeps that is at most this long is never a gap.
const SHORT_STEP_SECONDS: i64 = 3600;
/// A longer interval is no gap if it is like the two before it. That allows schedules as slow as weekly.
const SLOWEST_SCHEDULE_SECONDS: i64 = 8 * 86_400;
const MAX_GAPS: usize = 64;
const LONGEST_WARNING_SECONDS: i64 = 7 * 86_400;

/// The hub's clock at one moment, with the gaps before that moment.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct TrustedTime {
    now: Timestamp,
    /// The gaps, oldest first. They do not overlap, and none is after `now`.
    gaps: Vec<Jump>,
    /// The last two intervals between sweeps, in seconds.
    steps: [i64; 2],
    /// The last jump back, unless it only undid a jump ahead or a gap has come since.
    set_back: Option<Jump>,
}

/// What the hub's clock read at two sweeps in a row.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[schemars(rename = "ClockJump")]
pub struct Jump {
    pub from: Timestamp,
    pub to: Timestamp,
}

impl TrustedTime {
    /// A time with no gaps, which trusts the clock fully.
    pub fn unbroken_until(now: Timestamp) -> Self {
        Self { now, gaps: Vec::new(), steps: [0; 2], set_back: None }
    }

    /// A time at which nothing is old yet, since everything before `now` is a gap.
    pub fn starting_at(now: Timestamp) -> Self {
        let epoch = Timestamp::default();
        Self { gaps: vec![Jump { from: epoch, to: now.max(epoch) }], ..Self::unbroken_until(now) }
    }

    pub fn now(&self) -> Timestamp {
        self.now
    }

    /// Advances to the clock's next reading.
    #[must_use]
    pub fn at(mut self, now: Timestamp) -> Self {
        let jump = Jump { from: std::mem::replace(&mut self.now, now), to: now };
        if jump.to < jump.from {
            self.step_back(jump);
        } else if jump.to > jump.from {
            self.step_forward(jump);
        }
        self
    }

    /// The cutoff for an age: anything dated before it has been kept for at least `seconds`, not counting gaps.
    pub fn ago(&self, seconds: i64) -> Timestamp {
        let mut cutoff = self.now.plus_seconds(-seconds);
        for gap in self.gaps.iter().rev() {
            if cutoff < gap.to {
                cutoff = cutoff.plus_millis(gap.from.millis_since(gap.to));
            }
        }
        cutoff.max(Timestamp::default())
    }

    /// Whether a lifetime from `from` to `until` has ended, not counting gaps.
    pub fn has_run_out(&self, from: Timestamp, until: Timestamp) -> bool {
        let unseen = self.gaps.iter().map(|gap| gap.to.millis_since(gap.from.max(from)).max(0));
        until.plus_millis(unseen.sum()) <= self.now
    }

    /// The last jump, while it deserves a warning: for as long as the jump itself, and a week at most.
    pub fn recent_jump(&self) -> Option<Jump> {
        let is_news = |jump: &Jump| self.now.seconds_since(jump.to) < jump.seconds().abs().min(LONGEST_WARNING_SECONDS);
        self.set_back.or(self.last_gap()).filter(is_news)
    }

    /// The last gap, unless it is only the time before the first sweep.
    fn last_gap(&self) -> Option<Jump> {
        self.gaps.last().copied().filter(|gap| gap.from != Timestamp::default())
    }

    fn step_forward(&mut self, step: Jump) {
        let [earlier, last] = self.steps;
        self.steps = [last, step.seconds()];
        if step.seconds() > (3 * earlier.min(last)).clamp(SHORT_STEP_SECONDS, SLOWEST_SCHEDULE_SECONDS) {
            self.gaps.push(step);
            self.set_back = None;
            self.join_gaps();
        }
    }

    /// Handles a clock that went back. Gaps after the new time are dropped: if it jumps forward again, one gap covers
    /// them.
    fn step_back(&mut self, jump: Jump) {
        if jump.seconds() < -SHORT_STEP_SECONDS {
            let is_undone = self.last_gap().is_some_and(|gap| (gap.from..gap.to).contains(&jump.to));
            self.set_back = Some(jump).filter(|_| !is_undone);
        }
        self.gaps.retain(|gap| gap.from < jump.to);
        if let Some(gap) = self.gaps.last_mut().filter(|gap| gap.to > jump.to) {
            gap.to = jump.to;
            self.gaps.pop_if(|gap| gap.seconds() <= SHORT_STEP_SECONDS);
        }
    }

    /// With too many gaps, merges the two that are closest for their age. The merged gap keeps their total length and
    /// ends where the later one did, so nothing becomes older.
    fn join_gaps(&mut self) {
        if self.gaps.len() <= MAX_GAPS {
            return;
        }
        let spread = |at: &usize| {
            let (from, to) = (self.gaps[*at].from, self.gaps[*at + 1].to);
            i128::from(to.millis_since(from)) * 1_000_000 / i128::from(self.now.millis_since(from).max(1))
        };
        let at = (0..MAX_GAPS).min_by_key(spread).unwrap_or(0);
        let earlier = self.gaps.remove(at);
        self.gaps[at].from = self.gaps[at].from.plus_millis(earlier.from.millis_since(earlier.to));
    }
}

impl Jump {
    fn seconds(self) -> i64 {
        self.to.seconds_since(self.from)
    }
}

impl fmt::Display for Jump {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (Self { from, to }, length) = (self, figures::duration(self.seconds().unsigned_abs()));
        if to < from {
            write!(f, "The hub's clock went back by {length}, from {from} to {to}. Check that it is right.")
        } else {
            write!(f, "No sweep ran for {length}, from {from} to {to}: the hub was off, or its clock jumped. ")?;
            write!(f, "Check the clock. Nothing is deleted on account of that time.")
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const HOUR: i64 = 3600;
    const DAY: i64 = 24 * HOUR;

    fn start() -> Timestamp {
        "2026-03-02T12:00:00Z".parse().unwrap()
    }

    fn after(time: TrustedTime, seconds: i64) -> TrustedTime {
        let now = time.now.plus_seconds(seconds);
        time.at(now)
    }

    fn swept(time: TrustedTime, times: i64, every: i64) -> TrustedTime {
        (0..times).fold(time, |time, _| after(time, every))
    }

    fn steady() -> TrustedTime {
        swept(TrustedTime::unbroken_until(start().plus_seconds(-600)), 10, 60)
    }

    #[test]
    fn a_jump_ahead_ages_nothing_however_long_the_clock_stays_there() {
        for jump in [2 * HOUR, DAY, 40 * DAY, 730 * DAY] {
            let jumped = after(steady(), jump);
            assert_eq!(jumped.ago(35 * DAY), start().plus_seconds(-35 * DAY));
            assert_eq!(jumped.recent_jump(), Some(Jump { from: start(), to: start().plus_seconds(jump) }));
            assert!(!jumped.has_run_out(start(), start().plus_seconds(1)));

            let later = swept(jumped, 30 * 24, HOUR);
            assert_eq!((later.ago(35 * DAY), later.recent_jump()), (start().plus_seconds(-5 * DAY), None));
            assert!(later.has_run_out(start(), start().plus_seconds(30 * DAY)));
            assert!(!later.has_run_out(start(), start().plus_seconds(30 * DAY + 1)));
        }
    }

    #[test]
    fn a_clock_that_returns_leaves_no_trace() {
        let returned = swept(after(steady(), 730 * DAY), 5, 60).at(start().plus_seconds(360));
        assert_eq!((returned.ago(DAY), returned.recent_jump()), (start().plus_seconds(360 - DAY), None));
    }

    #[test]
    fn what_was_written_while_the_clock_was_behind_gets_its_full_time() {
        let behind = after(steady(), -730 * DAY);
        assert_eq!(behind.recent_jump(), Some(Jump { from: start(), to: behind.now }));
        let written_at = behind.now;
        let right = swept(after(behind, HOUR).at(start().plus_seconds(HOUR)), 30 * 24 - 1, HOUR);
        assert_eq!(right.ago(30 * DAY), written_at);
        assert_eq!(after(right, HOUR).ago(30 * DAY), start().plus_seconds(HOUR));
    }

    #[test]
    fn before_the_first_sweep_nothing_is_old_and_nothing_is_in_doubt() {
        let first = TrustedTime::starting_at(start());
        assert_eq!((first.ago(1), first.recent_jump()), (Timestamp::default(), None));
        assert_eq!(swept(first, 25, HOUR).ago(DAY), start().plus_seconds(HOUR));
    }

    #[test]
    fn a_slow_schedule_counts_from_its_third_step_and_a_jump_in_it_does_not() {
        let daily = swept(steady(), 12, DAY);
        assert_eq!((daily.ago(10 * DAY), daily.recent_jump()), (start().plus_seconds(2 * DAY), None));
        assert_eq!(after(daily, 40 * DAY).ago(10 * DAY), start().plus_seconds(2 * DAY));
        assert_eq!(swept(steady(), 12, 40 * DAY).ago(DAY), start().plus_seconds(-DAY));
    }

    #[test]
    fn a_hub_that_is_off_each_night_still_deletes_and_its_record_stays_small() {
        let time = (0..2000).fold(steady(), |time, _| after(swept(time, 12, HOUR), 12 * HOUR));
        assert_eq!(time.gaps.len(), MAX_GAPS);
        for days in [2, 35, 400] {
            let kept = time.now.seconds_since(time.ago(days * DAY)) / DAY;
            assert!((2 * days..=3 * days).contains(&kept), "{days} days are kept for {kept}");
        }
    }

    /// Sweeps are a minute to an hour apart in truth, while the clock is set to anything at any time.
    #[test]
    fn whatever_the_clock_does_nothing_goes_before_its_time() {
        for seed in 0..100 {
            let mut random = fastrand::Rng::with_seed(seed);
            let (mut time, mut truth, mut written) = (steady(), 0, Vec::new());
            for _ in 0..400 {
                let step = random.i64(60..=HOUR);
                let error = match random.u8(..8) {
                    0 => random.i64(9 * DAY..900 * DAY),
                    1 => -random.i64(DAY..900 * DAY),
                    2 => start().plus_seconds(truth).seconds_since(time.now),
                    _ => 0,
                };
                // A smaller jump may pass for a step of the schedule.
                let error = if (0..9 * DAY).contains(&error) { 0 } else { error };
                truth += step;
                time = after(time, step + error);
                written.push((time.now, truth));
                for kept in [2 * HOUR, 2 * DAY] {
                    let cutoff = time.ago(kept);
                    let mut young = written.iter().filter(|(_, born)| truth - born < kept);
                    assert!(young.all(|(date, _)| *date >= cutoff), "seed {seed}");
                }
            }
            let settled = swept(time, 49, HOUR);
            assert_eq!(settled.ago(2 * DAY), settled.now.plus_seconds(-2 * DAY), "seed {seed}");
        }
    }
}
