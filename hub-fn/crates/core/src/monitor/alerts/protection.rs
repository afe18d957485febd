//! Data that is missing, or that would be lost with its host.
//!
//! During a grace period a reading is unknown rather than healthy, so that it cannot end an alert that is still true.

use std::collections::HashMap;

use cairn_model::{
    HOUR,
    alerts::Kind,
    calendar::in_words,
    storage::{
        self,
        needs::{self, Needs},
    },
};
use cairn_protocol::{
    Timestamp,
    orders::{Item, ItemState},
    plan::ABSENT,
    report::{Backup, Guest},
};

use super::readings::{Reading, ReadingSet, Source};
use crate::telemetry::{
    readiness::key_in_use,
    reports::{first_seen::Category, targets::Target},
};

/// Time for an operator to take the next step in setting a host up, or for an agent to restart.
const SETUP_SECONDS: i64 = 600;
/// A first backup begins at once, and copies everything.
const FIRST_BACKUP_SECONDS: i64 = 6 * HOUR;
/// A host takes no backup while it restores.
const RESTORE_SECONDS: i64 = 12 * HOUR;
const NO_STORAGE: &str = "the host says nothing of its storage";

/// By guest: when each of its newest snapshots was taken, and on which target.
type Copies<'a> = HashMap<&'a str, Vec<(Timestamp, &'a Backup)>>;

/// `is_escrowed` is about the key in use.
pub fn readings(source: &Source, needs: &Needs, is_escrowed: bool) -> Vec<ReadingSet> {
    let report = source.report;
    let mut copies = Copies::new();
    needs::snapshots(report).for_each(|(guest, at, backup)| copies.entry(guest).or_default().push((at, backup)));
    let guests = || report.guests.iter().flatten().filter_map(|guest| Some((guest.name.as_deref()?, guest)));
    // A restore and a hold have alerts of their own.
    let is_needed = |name: &str, guest: &Guest| {
        let is_excused = report.is_restoring() || source.item_state(name) == Some(ItemState::Held);
        needs.of(guest).filter(|is_needed| !(*is_needed && is_excused))
    };
    let each_guest = |read: &dyn Fn(&str) -> Reading| -> Vec<Reading> {
        let reading = |(name, guest)| match is_needed(name, guest) {
            Some(true) => read(name),
            Some(false) => Reading::moot(Some(name)),
            None => Reading::fact(name, None, |_| String::new()),
        };
        guests().map(reading).collect()
    };
    let is_complete = needs::all_guests(report).is_some();

    let unprotected = each_guest(&|name| without_backup(source, name, copies.contains_key(name)));
    let run_starts = run_starts(source);
    let mut stopped =
        each_guest(&|name| left_out(source, name, copies.get(name).map_or(&[], Vec::as_slice), &run_starts));
    let may_be_needed = needs.may_be_any(report);
    stopped.extend(source.latest.targets.all().map(|target| unlisted(source, target, may_be_needed)));
    stopped.push(restoring(source));
    // Only the first reading of a subject counts, and a target may have a guest's name.
    stopped.sort_by_key(|reading| reading.value != Some(1.0));
    let mut sets = vec![
        ReadingSet { kind: Kind::GuestUnprotected, readings: unprotected, is_complete },
        ReadingSet { kind: Kind::BackupsStopped, readings: stopped, is_complete },
        ReadingSet { kind: Kind::EscrowMissing, readings: vec![escrow(source, is_escrowed)], is_complete: true },
    ];
    sets.extend(held(source));
    sets
}

/// `Some(true)` once `seconds` have passed, and unknown until then.
fn has_lasted(source: &Source, since: Option<Timestamp>, seconds: i64) -> Option<bool> {
    (source.at.seconds_since(since?) >= seconds).then_some(true)
}

fn without_backup(source: &Source, name: &str, has_one: bool) -> Reading {
    if has_one {
        return Reading::fact(name, Some(false), |_| format!("The guest {name} has a backup"));
    }
    let targets = || storage::targets(source.report).iter().filter(|it| it.role.as_deref() == Some("backup"));
    let has_policy =
        targets().any(|it| it.every_hours.is_some()) || source.report.backups.iter().flatten().next().is_some();
    let (grace, cause) = match (has_policy, targets().next()) {
        (true, _) => (FIRST_BACKUP_SECONDS, "none has succeeded"),
        (false, Some(_)) => (SETUP_SECONDS, "no backup target has a policy"),
        (false, None) if source.report.storage_targets.is_none() => (SETUP_SECONDS, NO_STORAGE),
        (false, None) => (SETUP_SECONDS, "no storage has the role backup"),
    };
    let is_so = has_lasted(source, source.latest.first_seen.since(Category::Unsaved, name), grace);
    Reading::fact(name, is_so, |_| {
        format!(
            "The guest {name} has data and no known backup, as {cause}. If it needs none, set needs_backup to false"
        )
    })
}

/// For each target, the time before which a snapshot belongs to an earlier run than the latest. It is the latest
/// backup's time, less half the period after which a backup is overdue.
fn run_starts(source: &Source) -> Vec<Timestamp> {
    let run_start = |backup: &Backup| {
        let dates = backup.snapshots.iter().flatten().filter_map(|snapshot| snapshot.at);
        let newest = dates.filter(|at| !storage::is_misdated(*at, source.at)).max();
        let allowed = source.at.seconds_since(source.period_start(backup)?);
        Some(newest.max(storage::last_dated_success(backup, source.at))?.plus_seconds(-allowed / 2))
    };
    source.report.backups.iter().flatten().filter_map(run_start).collect()
}

/// Whether backups go on without this guest. If they have stopped for all, `backup_missed` or `backup_failed` says so.
fn left_out(source: &Source, name: &str, copies: &[(Timestamp, &Backup)], run_starts: &[Timestamp]) -> Reading {
    let (misdated, copies): (Vec<_>, Vec<_>) =
        copies.iter().copied().partition(|(at, _)| storage::is_misdated(*at, source.at));
    let newest = copies.iter().map(|(at, _)| *at).max();
    let is_recent = copies.iter().any(|(at, backup)| Some(*at) > source.period_start(backup));
    if let Some((at, _)) = misdated.first().filter(|_| !is_recent && !run_starts.is_empty()) {
        return Reading::fact(name, Some(true), |_| {
            format!(
                "The last backup of the guest {name} is dated {}, in the future. Check the host's clock",
                in_words(*at)
            )
        });
    }
    let is_passed_over = newest.is_some_and(|newest| run_starts.iter().any(|start| *start > newest));
    let is_so = if is_recent { Some(false) } else { is_passed_over.then_some(true) };
    let newest = newest.map(in_words).unwrap_or_default();
    Reading::fact(name, is_so, |is_so| match is_so {
        true => format!("Backups go on without the guest {name}, whose last was at {newest}"),
        false => format!("The last backup of the guest {name} was at {newest}"),
    })
}

fn unlisted(source: &Source, Target { name, every_hours, missing_since }: &Target, may_be_needed: bool) -> Reading {
    let since = match *missing_since {
        None => return Reading::fact(name, Some(false), |_| format!("The host reports backups to {name} again")),
        Some(_) if !may_be_needed => return Reading::moot(Some(name)),
        Some(since) => since,
    };
    // Backups with no schedule may come from a script that reports only when it has run.
    let grace = if every_hours.is_some() { SETUP_SECONDS } else { storage::overdue_after(storage::USUAL_HOURS) };
    let listed = storage::targets(source.report);
    let target = listed.iter().find(|it| it.durable_id.as_deref().is_some_and(|id| storage::name(id, listed) == name));
    let cause = match target {
        _ if source.latest.report_at < Some(since) => {
            "the host sends only heartbeats. See whether its agent is running"
        }
        Some(target) if target.every_hours.is_none() => "it has no policy in force. Give it one, or detach it",
        Some(_) => "it has a policy, but the host does not report its backups",
        None if source.report.storage_targets.is_some() => "the host does not list it among its storage",
        None => NO_STORAGE,
    };
    Reading::fact(name, has_lasted(source, Some(since), grace), |_| {
        format!("Backups to {name} stopped at {}: {cause}", in_words(since))
    })
}

fn restoring(source: &Source) -> Reading {
    let since = source.latest.first_seen.since(Category::Restoring, "");
    let is_so = match source.report.recovery {
        Some(_) if source.report.is_restoring() => has_lasted(source, since, RESTORE_SECONDS),
        Some(_) => Some(false),
        None => None,
    };
    Reading::figure(None, is_so.map(f64::from), |_| match since {
        Some(since) => format!("It has been restoring since {}, and takes no backup until that ends", in_words(since)),
        None => "It has finished restoring".into(),
    })
}

fn escrow(source: &Source, is_escrowed: bool) -> Reading {
    let key = key_in_use(source.report);
    let since = key.and_then(|key| source.latest.first_seen.since(Category::KeyWithBackups, key));
    let is_so = if is_escrowed { Some(false) } else { has_lasted(source, since, SETUP_SECONDS) };
    let key = key.unwrap_or_default();
    Reading::figure(None, is_so.map(f64::from), |_| match is_escrowed {
        true => format!("The hub has an escrow of the backup key {key}"),
        false => format!(
            "The backup key {key} has no escrow, so its backups would be lost with the host. Run `cairn-agent escrow` there"
        ),
    })
}

/// Reads the agent's managed items, since a held guest may be missing from the report's `guests`.
fn held(source: &Source) -> Option<ReadingSet> {
    let (report, account) = (source.report, source.report.management.as_ref()?);
    let is_there = |name: &str| {
        let mut guests = report.guests.iter().flatten();
        guests.any(|guest| guest.name.as_deref() == Some(name) && guest.state.as_deref() != Some(ABSENT))
    };
    let read = |Item { item, state, message }: &Item| {
        let name = item.strip_prefix("guest ").unwrap_or(item);
        let is_so = match state {
            ItemState::Held => Some(true),
            ItemState::Converged | ItemState::Undone => Some(false),
            ItemState::Working | ItemState::Unknown => None,
            // These states can mask a hold, so the alert ends only if the guest exists.
            ItemState::PendingSignature | ItemState::Refused | ItemState::Failed => is_there(name).then_some(false),
        };
        Reading::fact(name, is_so, |is_so| match is_so {
            true => format!("The {item} is held: {message}"),
            false => format!("The {item} is no longer held"),
        })
    };
    let is_complete = account.blocked.is_some() && report.is_whole("management");
    Some(ReadingSet { kind: Kind::GuestHeld, readings: account.items.iter().map(read).collect(), is_complete })
}
