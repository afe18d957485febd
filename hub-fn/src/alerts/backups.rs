//! Whether each target's backup has failed, or missed its deadline.

use cairn_protocol::{
    Timestamp,
    report::{Backup, Report},
};
use jiff::tz::TimeZone;

use super::{
    calendar::{day_of, in_words, plus_days},
    readings::Reading,
    rules::Terms,
};

/// What people call a backup's target.
pub fn name<'a>(backup: &'a Backup, report: &'a Report) -> Option<&'a str> {
    let id = backup.target.as_deref()?;
    let target = report.storage_targets.iter().flatten().find(|target| target.durable_id.as_deref() == Some(id));
    target.and_then(|target| target.name.as_deref()).or(Some(id))
}

pub fn failed(backup: &Backup, name: &str) -> Reading {
    let last = backup.last_backup.clone().unwrap_or_default();
    let cause = last.message.map(|message| format!(": {message}")).unwrap_or_default();
    let said = |failed| if failed { format!("failed{cause}") } else { "succeeded".into() };
    Reading::fact(name, last.ok.map(|ok| !ok), |failed| format!("The last backup to {name} {}", said(failed)))
}

/// `known_since` is when the host first listed the target. One that is new has until a whole period has passed.
pub fn missed(
    backup: &Backup,
    name: &str,
    known_since: Timestamp,
    terms: &Terms,
    zone: &TimeZone,
    now: Timestamp,
) -> Reading {
    let last = backup.last_backup.clone().unwrap_or_default();
    let success = backup.last_success_at.max(last.at.filter(|_| last.ok == Some(true)));
    let is_missed = period_start(terms, zone, now).and_then(|start| {
        // An attempt that failed has its own alert.
        let has_failed = last.ok == Some(false) && last.at.is_none_or(|at| at > start);
        (!has_failed).then(|| success.unwrap_or(known_since) <= start)
    });
    Reading::fact(name, is_missed, |is_missed| match success {
        Some(at) if is_missed => format!("No backup to {name} since {}", in_words(at)),
        Some(at) => format!("The last backup to {name} was at {}", in_words(at)),
        None => format!("No backup to {name} has ever succeeded"),
    })
}

/// The start of the period that ended at the latest deadline.
fn period_start(terms: &Terms, zone: &TimeZone, now: Timestamp) -> Option<Timestamp> {
    let (deadline, today) = (terms.deadline.as_ref()?, day_of(now, zone));
    let still_open = i64::from(deadline.on(today, zone)? > now);
    deadline.on(plus_days(today, -still_open - terms.every_days?.wide())?, zone)
}
