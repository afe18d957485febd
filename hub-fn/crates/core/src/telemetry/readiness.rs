//! Whether a host could be restored if it were lost now, going by its last report. An unknown fails its check.

use std::collections::HashSet;

use cairn_model::storage::{
    self, USUAL_HOURS,
    needs::{self, Needs},
    overdue_after,
};
use cairn_protocol::{
    Timestamp,
    desired::DEFAULT_RESTORE_TEST_DAYS,
    orders::ItemState,
    report::{Backup, Report, StorageTarget},
};
use schemars::JsonSchema;
use serde::Serialize;

use crate::telemetry::reports::freshness::NotCurrent;

const MAX_NAMED: usize = 5;
const NO_TARGET: &str = "no storage has the role backup";

#[derive(Debug, Serialize, JsonSchema)]
pub struct Readiness {
    /// Every check passes, and no restore is under way.
    pub ready: bool,
    /// The agent was enrolled to restore, and has not finished.
    pub restoring: bool,
    /// The agent that is the host's now has not reported: the host is new, was taken over, or has a new token.
    pub waiting_for_agent: bool,
    pub checks: Vec<Check>,
}

#[derive(Debug, Serialize, JsonSchema)]
#[schemars(rename = "ReadinessCheck")]
pub struct Check {
    pub name: Name,
    pub ok: bool,
    /// It quotes the host's own names for things.
    pub message: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
#[schemars(inline)]
pub enum Name {
    ReportCurrent,
    KeyEscrowed,
    KeyBesideBackups,
    GuestsBackedUp,
    RestoreTested,
    StorageReachable,
}

/// A check's result: why it passes, or why it fails.
type Finding = Result<&'static str, String>;

/// A storage target with the role `backup`, and the backup on it.
struct BackupTarget<'a> {
    name: &'a str,
    target: &'a StorageTarget,
    backup: Option<&'a Backup>,
}

pub fn key_in_use(report: &Report) -> Option<&str> {
    report.recovery.as_ref()?.key_fingerprint.as_deref()
}

/// The guests whose data is missing.
pub fn held(report: &Report) -> impl Iterator<Item = &str> {
    let items = report.management.iter().flat_map(|account| &account.items);
    items.filter(|it| it.state == ItemState::Held).map(|it| it.item.strip_prefix("guest ").unwrap_or(&it.item))
}

/// Runs every check. `is_escrowed` says whether the hub has an escrow of the backup key with a fingerprint.
pub fn assess(
    report: Option<&Report>,
    not_current: Option<NotCurrent>,
    needs: &Needs,
    is_escrowed: impl Fn(&str) -> bool,
    now: Timestamp,
) -> Readiness {
    // A lost machine's report says nothing about the machine that replaced it.
    let (report, blank) = (report.filter(|_| not_current != Some(NotCurrent::TakenOver)), Report::default());
    let (has_reported, report) = (report.is_some(), report.unwrap_or(&blank));
    let backup_targets = backup_targets(report);
    let is_exempt = backup_targets.is_empty()
        && !needs.may_be_any(report)
        && held(report).next().is_none()
        && report.guests.iter().flatten().any(|guest| needs.exempts(guest));
    let if_needed = |finding| if is_exempt { Ok("no guest needs a backup") } else { finding };
    let findings = [
        (Name::KeyEscrowed, if_needed(key_escrowed(report, is_escrowed))),
        (Name::KeyBesideBackups, if_needed(key_beside_backups(&backup_targets))),
        (Name::GuestsBackedUp, if_needed(guests_backed_up(report, needs, &backup_targets, now))),
        (Name::RestoreTested, if_needed(restore_tested(&backup_targets, now))),
        (Name::StorageReachable, storage_reachable(report, is_exempt)),
    ];
    let unknown = match not_current {
        Some(NotCurrent::TakenOver) => "not known until the new agent reports",
        _ => "not known, as the hub has no report from the host",
    };
    let current = not_current.map_or(Ok("its last report is recent"), |not_current| Err(not_current.words()));
    let findings = findings.map(|(name, finding)| (name, if has_reported { finding } else { Err(unknown.into()) }));
    let check = |(name, finding): (Name, Finding)| Check {
        name,
        ok: finding.is_ok(),
        message: finding.map_or_else(|fault| fault, Into::into),
    };
    let checks: Vec<Check> = [(Name::ReportCurrent, current)].into_iter().chain(findings).map(check).collect();
    let (restoring, waiting_for_agent) =
        (report.is_restoring(), not_current.is_some_and(NotCurrent::is_waiting_for_agent));
    Readiness { ready: !restoring && checks.iter().all(|check| check.ok), restoring, waiting_for_agent, checks }
}

fn backup_targets(report: &Report) -> Vec<BackupTarget<'_>> {
    let targets = storage::targets(report);
    let for_backups = targets.iter().filter(|target| target.role.as_deref() == Some("backup"));
    for_backups
        .filter_map(|target| {
            let backup = report.backups.iter().flatten().find(|backup| backup.target == target.durable_id);
            Some(BackupTarget { name: storage::name(target.durable_id.as_deref()?, targets), target, backup })
        })
        .collect()
}

fn key_escrowed(report: &Report, is_escrowed: impl Fn(&str) -> bool) -> Finding {
    match key_in_use(report) {
        Some(key) if is_escrowed(key) => Ok("the hub has an escrow of the key in use"),
        Some(key) => Err(format!("the hub has no escrow of the key in use, {key}")),
        None => Err("the host reports no backup key".into()),
    }
}

fn key_beside_backups(backup_targets: &[BackupTarget]) -> Finding {
    require(!backup_targets.is_empty(), NO_TARGET)?;
    let lacking =
        backup_targets.iter().filter(|place| place.backup.is_none_or(|it| it.holds_wrapped_key != Some(true)));
    none_of(lacking.map(|place| place.name), "the newest wrapped key is not on")?;
    Ok("the wrapped key lies beside the backups")
}

fn guests_backed_up(report: &Report, needs: &Needs, backup_targets: &[BackupTarget], now: Timestamp) -> Finding {
    none_of(held(report), "data is missing from")?;
    require(!backup_targets.is_empty(), NO_TARGET)?;
    let guests = needs::all_guests(report).ok_or("the host could not list all of its guests")?;
    let (mut covered, mut misdated) = (HashSet::new(), HashSet::new());
    for place in backup_targets {
        let oldest = now.plus_seconds(-overdue_after(place.target.every_hours.unwrap_or(USUAL_HOURS)));
        let snapshots = place.backup.iter().flat_map(|backup| backup.snapshots.iter().flatten());
        for (guest, at) in snapshots.filter_map(|snapshot| snapshot.guest.as_deref().zip(snapshot.at)) {
            if storage::is_misdated(at, now) {
                misdated.insert(guest);
            } else if at > oldest {
                covered.insert(guest);
            }
        }
    }
    let names = guests.iter().filter(|guest| needs.of(guest) != Some(false)).filter_map(|guest| guest.name.as_deref());
    let lacking = names.filter(|name| !covered.contains(name));
    none_of(lacking.clone().filter(|name| misdated.contains(name)), "a date in the future is on the last backup of")?;
    none_of(lacking, "there is no recent backup of")?;
    Ok("every guest that has data has a recent backup, or needs none")
}

fn restore_tested(backup_targets: &[BackupTarget], now: Timestamp) -> Finding {
    require(!backup_targets.is_empty(), NO_TARGET)?;
    let tests = || backup_targets.iter().filter_map(|place| Some((place, place.backup?.last_restore_test.as_ref()?)));
    let failed = tests().filter(|(_, test)| test.ok == Some(false));
    none_of(failed.map(|(place, _)| place.name), "the last restore test failed on")?;
    let passed = || tests().filter(|(_, test)| test.ok == Some(true));
    require(passed().next().is_some(), "no restore has been tested")?;
    let is_recent = |at, days: u32| at > Some(now.plus_seconds(-overdue_after(days.saturating_mul(24))));
    // If tests are turned off, the default period applies: an old test says nothing about today's backups.
    let days = |place: &BackupTarget| storage::test_days(place.target).unwrap_or(DEFAULT_RESTORE_TEST_DAYS);
    let dated = || passed().filter(|(_, test)| !test.at.is_some_and(|at| storage::is_misdated(at, now)));
    require(dated().next().is_some(), "the last restore test is dated in the future")?;
    let has_recent = dated().any(|(place, test)| is_recent(test.at, days(place)));
    require(has_recent, "the next restore test is overdue")?;
    Ok("the last restore test passed")
}

fn storage_reachable(report: &Report, may_have_none: bool) -> Finding {
    let targets = storage::targets(report);
    let needed = || targets.iter().filter(|target| storage::is_needed(target));
    require(may_have_none || needed().next().is_some(), "no storage has a role")?;
    let absent = needed().filter(|it| it.reachable != Some(true)).filter_map(|target| target.durable_id.as_deref());
    none_of(absent.map(|id| storage::name(id, targets)), "the host cannot reach")?;
    Ok("all storage that has a role is reachable")
}

fn require(holds: bool, otherwise: &str) -> Result<(), String> {
    if holds { Ok(()) } else { Err(otherwise.into()) }
}

fn none_of<'a>(names: impl Iterator<Item = &'a str>, trouble: &str) -> Result<(), String> {
    let names: Vec<&str> = names.collect();
    match names.split_at_checked(MAX_NAMED) {
        Some((named, rest @ [_, ..])) => Err(format!("{trouble} {} and {} more", named.join(", "), rest.len())),
        _ => require(names.is_empty(), &format!("{trouble} {}", names.join(", "))),
    }
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;

    fn hours_ago(hours: i64) -> Value {
        json!(now().plus_seconds(-hours * 3600))
    }

    fn now() -> Timestamp {
        Timestamp::from_seconds(1_800_000_000)
    }

    fn sound() -> Value {
        let target = json!({
            "durable_id": "d1", "name": "usb", "role": "backup", "reachable": true, "every_hours": 6,
            "restore_test_days": 7,
        });
        json!({
            "recovery": {"key_fingerprint": "k", "restoring": false},
            "guests": [
                {"name": "db", "kind": "docker", "spec": {"volumes": [{"name": "data"}]}},
                {"name": "web", "kind": "docker", "spec": {"volumes": [], "has_other_data": false}},
            ],
            "storage_targets": [target, {"durable_id": "d2", "role": "wiped", "reachable": false}, {"durable_id": "d3"}],
            "backups": [{
                "target": "d1", "holds_wrapped_key": true, "snapshots": [{"guest": "db", "at": hours_ago(7)}],
                "last_restore_test": {"ok": true, "at": hours_ago(191)},
            }],
            "problems": [], "management": {"items": []},
        })
    }

    fn assessed(report: Value) -> Readiness {
        assessed_with(report, None, &Needs::default())
    }

    fn assessed_with(report: Value, not_current: Option<NotCurrent>, needs: &Needs) -> Readiness {
        assess(Some(&serde_json::from_value(report).unwrap()), not_current, needs, |key| key == "k", now())
    }

    fn failing(readiness: &Readiness) -> Vec<Name> {
        readiness.checks.iter().filter(|check| !check.ok).map(|check| check.name).collect()
    }

    #[test]
    fn each_fault_fails_its_own_check_and_no_other() {
        assert!(assessed(sound()).ready);
        let many: Vec<_> = (0..7).map(|number| json!({"name": number.to_string()})).collect();
        for (pointer, value, said) in [
            ("/recovery/key_fingerprint", json!("new"), "the hub has no escrow of the key in use, new"),
            ("/recovery", Value::Null, "the host reports no backup key"),
            ("/backups/0/holds_wrapped_key", Value::Null, "the newest wrapped key is not on usb"),
            ("/backups/0/snapshots/0/at", hours_ago(8), "there is no recent backup of db"),
            ("/backups/0/snapshots/0/at", hours_ago(-2), "a date in the future is on the last backup of db"),
            ("/backups/0/last_restore_test/at", hours_ago(-2), "the last restore test is dated in the future"),
            ("/guests/1/spec/has_other_data", json!(true), "there is no recent backup of web"),
            ("/guests", json!(many), "there is no recent backup of 0, 1, 2, 3, 4 and 2 more"),
            ("/guests", Value::Null, "the host could not list all of its guests"),
            ("/problems", json!([{"part": "guests"}]), "the host could not list all of its guests"),
            ("/backups/0/last_restore_test/ok", json!(false), "the last restore test failed on usb"),
            ("/backups/0/last_restore_test/at", hours_ago(192), "the next restore test is overdue"),
            ("/backups/0/last_restore_test", Value::Null, "no restore has been tested"),
            ("/storage_targets/1/role", json!("data"), "the host cannot reach d2"),
            ("/management/items", json!([{"item": "guest gone", "state": "held"}]), "data is missing from gone"),
            ("/recovery/restoring", json!(true), ""),
        ] {
            let mut report = sound();
            *report.pointer_mut(pointer).unwrap() = value;
            let Readiness { ready, checks, .. } = assessed(report);
            let faults: String = checks.into_iter().filter(|check| !check.ok).map(|check| check.message).collect();
            assert_eq!((ready, faults.as_str()), (false, said), "{pointer}");
        }
    }

    #[test]
    fn nothing_passes_for_want_of_anything_to_check() {
        let unheard = assess(None, Some(NotCurrent::NoReport), &Needs::default(), |_| true, now());
        assert_eq!(failing(&unheard).len(), unheard.checks.len());
        assert_eq!(failing(&assessed(json!({"guests": [], "storage_targets": []}))), failing(&unheard)[1..]);
    }

    #[test]
    fn no_report_that_is_in_doubt_makes_a_host_ready_and_a_lost_machines_passes_nothing() {
        for not_current in [NotCurrent::NewToken, NotCurrent::Silent(now()), NotCurrent::TwoMachines] {
            let readiness = assessed_with(sound(), Some(not_current), &Needs::default());
            assert_eq!((readiness.ready, failing(&readiness)), (false, vec![Name::ReportCurrent]));
        }
        let lost = assessed_with(sound(), Some(NotCurrent::TakenOver), &Needs::default());
        assert_eq!((lost.waiting_for_agent, failing(&lost).len()), (true, lost.checks.len()));
    }

    #[test]
    fn a_test_grows_old_on_a_target_that_is_not_tested() {
        for (hours, ready) in [(191, true), (192, false)] {
            let mut report = sound();
            report["storage_targets"][0]["restore_test_days"].take();
            report["backups"][0]["last_restore_test"]["at"] = hours_ago(hours);
            assert_eq!(assessed(report).ready, ready);
        }
    }

    #[test]
    fn a_guest_that_needs_no_backup_is_excused_and_no_other() {
        let state = json!({"guests": [{"name": "cache", "kind": "lxc", "needs_backup": false}]});
        let needs = Needs::default().after(&serde_json::from_value(state).unwrap(), None);
        let guest = |name| json!({"name": name, "kind": "lxc"});
        let mut beside_others = sound();
        beside_others["guests"][1] = guest("cache");
        assert!(!assessed(beside_others.clone()).ready);
        assert!(assessed_with(beside_others, None, &needs).ready);
        assert!(assessed_with(json!({"guests": [guest("cache")]}), None, &needs).ready);
        assert!(!assessed_with(json!({"guests": [guest("cache"), guest("db")]}), None, &needs).ready);
    }
}
