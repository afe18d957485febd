//! Whether each target's backup has failed or missed its deadline, and whether its restore test has failed.

use cairn_model::{
    alerts::{Kind, Terms},
    calendar::{day_of, in_words, plus_days},
    storage,
};
use cairn_protocol::{
    Timestamp,
    report::{Backup, Outcome},
};
use jiff::tz::TimeZone;

use super::readings::Reading;

/// The longest interval that a backup policy allows.
const MAX_EVERY_HOURS: u32 = 8760;

pub fn failed(backup: &Backup, name: &str) -> Reading {
    attempt(backup.last_backup.clone(), name, &format!("The last backup to {name}"))
}

pub fn restore_test_failed(backup: &Backup, name: &str) -> Reading {
    attempt(backup.last_restore_test.clone(), name, &format!("The last restore test from {name}"))
}

fn attempt(last: Option<Outcome>, name: &str, what: &str) -> Reading {
    let last = last.unwrap_or_default();
    let cause = last.message.map(|message| format!(": {message}")).unwrap_or_default();
    let said = |failed| if failed { format!("{what} failed{cause}") } else { format!("{what} succeeded") };
    Reading::fact(name, last.ok.map(|ok| !ok), said)
}

/// `known_since` is when the host first listed the target. A new target gets one whole period for its first backup.
pub fn missed(
    backup: &Backup,
    name: &str,
    known_since: Timestamp,
    period_start: Option<Timestamp>,
    now: Timestamp,
) -> Reading {
    let last = backup.last_backup.clone().unwrap_or_default();
    let success = storage::last_dated_success(backup, now);
    let misdated = storage::last_success(backup).filter(|at| storage::is_misdated(*at, now));
    let known_since = if misdated.is_some() { Timestamp::MIN } else { known_since };
    let is_missed = period_start.and_then(|start| {
        // An attempt that failed has its own alert.
        let has_failed = last.ok == Some(false) && last.at.is_none_or(|at| at > start);
        (!has_failed).then(|| success.unwrap_or(known_since) <= start)
    });
    Reading::fact(name, is_missed, |is_missed| match (success, misdated.filter(|_| is_missed)) {
        (_, Some(at)) => {
            format!("The last backup to {name} is dated {}, in the future. Check the host's clock", in_words(at))
        }
        (Some(at), None) if is_missed => format!("No backup to {name} since {}", in_words(at)),
        (Some(at), None) => format!("The last backup to {name} was at {}", in_words(at)),
        (None, None) => format!("No backup to {name} has ever succeeded"),
    })
}

/// The time after which a backup must have succeeded. `every_hours` is the schedule that the target reports.
///
/// A target with a schedule is judged by it, unless a rule sets another deadline. Even then the period is at least as
/// long as the schedule's, since no backup could meet a shorter one.
pub fn period_start(terms: &Terms, every_hours: Option<u32>, zone: &TimeZone, now: Timestamp) -> Option<Timestamp> {
    let defaults = Kind::BackupMissed.defaults();
    let is_default = (&defaults.deadline, defaults.every_days) == (&terms.deadline, terms.every_days);
    let every_hours = every_hours.filter(|hours| *hours > 0).map(|hours| hours.min(MAX_EVERY_HOURS));
    if let Some(hours) = every_hours.filter(|_| is_default) {
        return Some(now.plus_seconds(-storage::overdue_after(hours)));
    }
    let days = terms.every_days?.get().max(every_hours.unwrap_or(0).div_ceil(24));
    let (deadline, today) = (terms.deadline.as_ref()?, day_of(now, zone));
    let still_open = i64::from(deadline.on(today, zone)? > now);
    deadline.on(plus_days(today, -still_open - i64::from(days))?, zone)
}
