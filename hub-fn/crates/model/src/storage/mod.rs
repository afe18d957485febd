//! Rules about the storage targets and backups that hosts report. The hub's own store is `cairn_store`.

pub mod needs;

use cairn_protocol::{
    Timestamp,
    limits::MAX_WORKLOADS,
    report::{Backup, Report, StorageTarget},
};

use crate::{
    calendar::{DAY, HOUR},
    fields::cut_texts,
    hidden,
};

/// The hours between backups, for a target that reports none.
pub const USUAL_HOURS: u32 = 24;

/// A target's state. Those that need attention sort first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Condition {
    Unreachable,
    Waiting,
    Unknown,
    Reachable,
    Wiped,
    InOtherUse,
}

impl Condition {
    pub fn of(target: &StorageTarget) -> Self {
        match target.reachable {
            _ if is_waiting(target) => Self::Waiting,
            _ if target.role.is_none() => Self::InOtherUse,
            _ if !is_needed(target) => Self::Wiped,
            Some(true) => Self::Reachable,
            Some(false) => Self::Unreachable,
            None => Self::Unknown,
        }
    }

    pub fn words(self) -> &'static str {
        match self {
            Self::Unreachable => "not reachable",
            Self::Waiting => "needs a policy",
            Self::Unknown => "not known",
            Self::Reachable => "reachable",
            Self::Wiped => "wiped",
            Self::InOtherUse => "in other use",
        }
    }
}

/// Whether the target waits for a policy: it has no role, and nothing else on the host uses it.
pub fn is_waiting(target: &StorageTarget) -> bool {
    target.role.is_none() && target.in_use.is_none()
}

/// Whether the host relies on the target. A wiped drive only waits to be unplugged.
pub fn is_needed(target: &StorageTarget) -> bool {
    target.role.as_deref().is_some_and(|role| role != "wiped")
}

pub fn targets(report: &Report) -> &[StorageTarget] {
    report.storage_targets.as_deref().unwrap_or_default()
}

pub fn target_of<'a>(backup: &Backup, targets: &'a [StorageTarget]) -> Option<&'a StorageTarget> {
    targets.iter().find(|target| target.durable_id.is_some() && target.durable_id == backup.target)
}

pub fn last_success(backup: &Backup) -> Option<Timestamp> {
    backup
        .last_success_at
        .max(backup.last_backup.as_ref().filter(|last| last.ok == Some(true)).and_then(|last| last.at))
}

/// Whether a time that a host reports is too far ahead to be true. The real time is then unknown.
pub fn is_misdated(at: Timestamp, now: Timestamp) -> bool {
    at.seconds_since(now) > HOUR
}

/// Like [`last_success`], but ignores times that are too far in the future.
pub fn last_dated_success(backup: &Backup, now: Timestamp) -> Option<Timestamp> {
    let last = backup.last_backup.as_ref().filter(|last| last.ok == Some(true)).and_then(|last| last.at);
    backup.last_success_at.into_iter().chain(last).filter(|at| !is_misdated(*at, now)).max()
}

/// The days between restore tests that are in force. `None` for a target that is not tested.
pub fn test_days(target: &StorageTarget) -> Option<u32> {
    target.restore_test_days.filter(|days| *days > 0)
}

/// The target's name for people. If two targets share a name, their ids are used instead.
pub fn name<'a>(durable_id: &'a str, targets: &'a [StorageTarget]) -> &'a str {
    let target = targets.iter().find(|target| target.durable_id.as_deref() == Some(durable_id));
    let is_unique = |name: &&str| targets.iter().filter(|target| target.name.as_deref() == Some(name)).count() == 1;
    target.and_then(|target| target.name.as_deref()).filter(is_unique).unwrap_or(durable_id)
}

/// The backup policy that is in force, in words.
pub fn schedule(target: &StorageTarget) -> Option<String> {
    let kept = target.keep_days.map(|days| format!(", kept {days} d")).unwrap_or_default();
    let tested = test_days(target).map_or(", not tested".into(), |days| format!(", tested every {days} d"));
    Some(format!("every {} h{kept}{tested}", target.every_hours?))
}

/// The age in seconds at which a job that runs this often is overdue. It includes time for the next run to finish.
pub fn overdue_after(every_hours: u32) -> i64 {
    let period = i64::from(every_hours) * HOUR;
    period + (period / 4).clamp(HOUR, DAY)
}

/// The texts of a report that may quote a repository's address, and so its password.
pub fn quoting_texts(report: &mut Report) -> impl Iterator<Item = &mut String> {
    let of_targets = report.storage_targets.iter_mut().flatten().flat_map(|it| [&mut it.location, &mut it.message]);
    let outcomes = report.backups.iter_mut().flatten().flat_map(|it| [&mut it.last_backup, &mut it.last_restore_test]);
    of_targets.chain(outcomes.flatten().map(|outcome| &mut outcome.message)).flatten()
}

/// Truncates a report's storage, backups, recovery and tunnel to the hub's limits, and notes that as a problem.
/// Refusing the report would make the host look dead.
pub fn cut_to_limits(report: &mut Report) {
    // These texts reach alerts and messages. Hide passwords before truncating, since half of one would not be
    // recognised.
    quoting_texts(report).for_each(hidden::hide_in_urls);
    let of_targets = report.storage_targets.iter_mut().flatten().flat_map(|target| {
        let StorageTarget { durable_id, name, kind, role, class, message, in_use, device, contents, location, .. } =
            target;
        [durable_id, name, kind, role, class, message, in_use, device, contents, location]
    });
    let cuts = [
        ("storage_targets", cut_texts(of_targets.flatten())),
        ("backups", report.backups.iter_mut().flatten().fold(false, |is_cut, backup| cut_backup(backup) | is_cut)),
        ("recovery", cut_texts(report.recovery.iter_mut().flat_map(|recovery| &mut recovery.key_fingerprint))),
        ("tunnel", cut_texts(report.tunnel.iter_mut().flat_map(|tunnel| &mut tunnel.version))),
    ];
    for (part, _) in cuts.into_iter().filter(|(_, is_cut)| *is_cut) {
        report.note_problem(part, "cut to the hub's limits");
    }
}

fn cut_backup(Backup { target, last_backup, last_restore_test, snapshots, .. }: &mut Backup) -> bool {
    let has_too_many = snapshots.as_ref().is_some_and(|snapshots| snapshots.len() > MAX_WORKLOADS);
    snapshots.iter_mut().for_each(|snapshots| snapshots.truncate(MAX_WORKLOADS));
    let messages = last_backup.iter_mut().chain(last_restore_test).map(|outcome| &mut outcome.message);
    let names = snapshots.iter_mut().flatten().flat_map(|snapshot| [&mut snapshot.guest, &mut snapshot.id]);
    cut_texts(messages.chain(names).chain([target]).flatten()) | has_too_many
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn each_part_that_is_cut_says_so() {
        let long = "é".repeat(1001);
        let mut report: Report = serde_json::from_value(json!({
            "storage_targets": [{"contents": long}], "tunnel": {"version": long}, "recovery": {"key_fingerprint": "a"},
            "backups": [{"snapshots": vec![json!({}); 2001]}, {"last_restore_test": {"message": long}}],
        }))
        .unwrap();
        cut_to_limits(&mut report);
        let report = json!(report);
        let parts: Vec<_> = report["problems"].as_array().unwrap().iter().map(|problem| &problem["part"]).collect();
        assert_eq!(parts, ["storage_targets", "backups", "tunnel"]);
        assert_eq!(report["backups"][0]["snapshots"].as_array().unwrap().len(), 2000);
        assert_eq!(report["backups"][1]["last_restore_test"]["message"], "é".repeat(1000));
    }

    #[test]
    fn targets_of_one_name_go_by_their_ids() {
        let targets = json!([{"durable_id": "a", "name": "usb"}, {"durable_id": "b", "name": "usb"}, {"durable_id": "c", "name": "nas"}]);
        let targets: Vec<StorageTarget> = serde_json::from_value(targets).unwrap();
        assert_eq!(["a", "b", "c", "d"].map(|id| name(id, &targets)), ["a", "b", "nas", "d"]);
    }
}
