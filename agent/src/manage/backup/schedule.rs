//! When a backup or a restore test is due.

use cairn_protocol::{Timestamp, report::Outcome};

const HOUR: i64 = 3600;
const DAY: i64 = 86_400;
const BACKUP_RETRY_SECONDS: i64 = 900;
const TEST_RETRY_SECONDS: i64 = 6 * HOUR;

/// Periods are counted from midnight UTC, so that the time of a backup does not creep.
pub fn is_backup_due(newest: Option<Timestamp>, every_hours: u32, now: Timestamp) -> bool {
    let period = HOUR * i64::from(every_hours.max(1));
    newest.is_none_or(|newest| newest.floor(period) != now.floor(period))
}

pub fn is_resting(last_backup: Option<&Outcome>, now: Timestamp) -> bool {
    last_backup.is_some_and(|last| last.ok == Some(false) && is_within(last, BACKUP_RETRY_SECONDS, now))
}

pub fn is_test_due(last: Option<&Outcome>, every_days: u32, now: Timestamp) -> bool {
    let wait = |last: &Outcome| if last.ok == Some(true) { DAY * i64::from(every_days) } else { TEST_RETRY_SECONDS };
    last.is_none_or(|last| !is_within(last, wait(last), now))
}

/// Whether the outcome is less than this many seconds old. One that is dated in the future is not.
fn is_within(outcome: &Outcome, seconds: i64, now: Timestamp) -> bool {
    outcome.at.is_some_and(|at| (0..seconds).contains(&now.seconds_since(at)))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn day(number: i64) -> Timestamp {
        Timestamp::from_seconds(1_728_000_000 + number * DAY)
    }

    #[test]
    fn a_backup_is_due_once_in_each_period() {
        let due = |last, now| is_backup_due(Some(day(0).plus_seconds(last)), 24, day(0).plus_seconds(now));
        assert_eq!([due(60, DAY - 1), due(DAY - 1, DAY), due(400 * DAY, 0)], [false, true, true]);
        assert!(is_backup_due(None, 24, day(0)));
    }

    #[test]
    fn a_failure_is_tried_again_sooner_than_a_success_but_not_at_once() {
        let last = |ok| Outcome { at: Some(day(0)), ok: Some(ok), message: None };
        let rests = [-1, 899, 900].map(|seconds| is_resting(Some(&last(false)), day(0).plus_seconds(seconds)));
        assert_eq!(rests, [false, true, false]);
        let due =
            [(true, 6), (true, 7), (false, 0), (false, 1)].map(|(ok, on)| is_test_due(Some(&last(ok)), 7, day(on)));
        assert_eq!(due, [false, true, false, true]);
    }
}
