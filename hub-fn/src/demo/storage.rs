//! The drives, backups, keys and tunnels of the simulated fleet.

use cairn_model::{DAY, HOUR};
use cairn_protocol::{
    Timestamp,
    desired::Storage,
    escrow::{Escrow, WRAPPED_KEY_PREFIX},
    report::{Backup, Outcome, Recovery, Report, Snapshot, StorageTarget, Tunnel},
};
use serde_json::json;

use super::{
    Machine,
    cast::MANAGED,
    machine::{Episode, GIB},
};

pub fn add_to(report: &mut Report, machine: &Machine, at: Timestamp) {
    let targets = targets(machine, at);
    if targets.is_empty() {
        return;
    }
    let is_healthy = !machine.is(Episode::TunnelDown, at);
    report.tunnel = (!machine.guests.is_empty()).then(|| Tunnel {
        healthy: Some(is_healthy),
        connections: Some(if is_healthy { 4 } else { 0 }),
        version: Some("2025.2.1".into()),
    });
    report.recovery = Some(Recovery { key_fingerprint: Some(key_fingerprint(machine)), restoring: None });
    report.storage_targets = Some(targets);
    report.guests.get_or_insert_default();
    back_up(report, machine, at);
}

/// Gives each of the report's guests a backup on each of its targets that has a policy.
pub fn back_up(report: &mut Report, machine: &Machine, at: Timestamp) {
    let guests: Vec<_> = report.guests.iter().flatten().filter_map(|guest| guest.name.as_deref()).collect();
    let scheduled = report.storage_targets.iter().flatten().filter(|target| target.every_hours.is_some());
    report.backups = Some(scheduled.map(|target| backup(machine, target, &guests, at)).collect());
}

/// A placeholder: it holds no real key.
pub fn escrow(machine: &Machine) -> Option<Escrow> {
    (!targets(machine, machine.origin).is_empty()).then(|| Escrow {
        key_fingerprint: key_fingerprint(machine),
        wrapped_key: format!("{WRAPPED_KEY_PREFIX}simulated"),
        made_at: machine.origin.plus_seconds(-machine.age_seconds),
        repositories: Vec::new(),
        custody: Vec::new(),
    })
}

/// Applies the storage policies at once, as an agent does when no drive needs formatting.
pub fn apply(published: &[Storage], report: &mut Report) {
    let word = |value: serde_json::Value| value.as_str().map(str::to_owned);
    for target in report.storage_targets.iter_mut().flatten() {
        let Some(entry) = published.iter().find(|it| Some(&it.durable_id) == target.durable_id.as_ref()) else {
            continue;
        };
        (target.role, target.class) = (word(json!(entry.role)), word(json!(entry.class)));
        target.every_hours = entry.backup.map(|policy| policy.every_hours);
        target.keep_days = entry.backup.map(|policy| policy.keep_days);
        target.restore_test_days = entry.backup.and_then(|policy| policy.restore_test_days);
    }
}

fn targets(machine: &Machine, at: Timestamp) -> Vec<StorageTarget> {
    let drive = |name: &str, device: &str, size_gib: u64| StorageTarget {
        durable_id: Some(format!("wwn-0x{:016x}", machine.noise().of(name).bits())),
        name: Some(name.into()),
        kind: Some("drive".into()),
        device: Some(device.into()),
        reachable: Some(true),
        total_bytes: Some(size_gib * GIB),
        ..StorageTarget::default()
    };
    let for_backups = |every_hours: u32, target: StorageTarget| StorageTarget {
        role: Some("backup".into()),
        class: Some("slow".into()),
        every_hours: Some(every_hours),
        keep_days: Some(30),
        restore_test_days: Some(7),
        location: Some("/mnt/backup".into()),
        available_bytes: target.total_bytes.map(|total| total / 20 * 11),
        used_bytes: target.total_bytes.map(|total| total / 5 * 2),
        ..target
    };
    let system = StorageTarget { in_use: Some("mounted at /".into()), ..drive("system", "/dev/nvme0n1", 238) };
    match machine.name.as_str() {
        _ if !machine.guests.is_empty() => vec![for_backups(24, drive("backup-disk", "/dev/sdb", 3726)), system],
        MANAGED => {
            vec![StorageTarget { contents: Some("nothing".into()), ..drive("usb-disk", "/dev/sdb", 1863) }, system]
        }
        "nas" => {
            let mut weekly = for_backups(168, drive("offsite-disk", "/dev/sdc", 7452));
            if machine.is(Episode::DriveUnplugged, at) {
                (weekly.reachable, weekly.message) = (Some(false), Some("it is not plugged in".into()));
                (weekly.device, weekly.used_bytes) = (None, None);
            }
            vec![for_backups(6, drive("backup-disk", "/dev/sdb", 14_902)), weekly]
        }
        _ => Vec::new(),
    }
}

fn key_fingerprint(machine: &Machine) -> String {
    let noise = machine.noise().of("backup key");
    format!("{:016x}{:016x}", noise.nth(0).bits(), noise.nth(1).bits())
}

/// The runs follow the schedule, which is counted from 02:00.
fn backup(machine: &Machine, target: &StorageTarget, guests: &[&str], now: Timestamp) -> Backup {
    let period = i64::from(target.every_hours.unwrap_or(24)) * HOUR;
    let at = now.plus_seconds(-2 * HOUR).floor(period).plus_seconds(2 * HOUR);
    let success = |at| Outcome { at: Some(at), ok: Some(true), message: None };
    let snapshot = |&guest: &&str| {
        let noise = machine.noise().of(guest);
        let (id, size) = (format!("{:016x}", noise.nth(at.seconds()).bits()), (4.0 + 50.0 * noise.unit()) * GIB as f64);
        Snapshot { guest: Some(guest.into()), id: Some(id), at: Some(at), size_bytes: Some(size as u64) }
    };
    let mut test = success(now.plus_seconds(-3 * HOUR).floor(7 * DAY).plus_seconds(3 * HOUR));
    if period < DAY && machine.is(Episode::RestoreTestFailed, now) {
        test = Outcome { at: Some(at), ok: Some(false), message: Some("a pack file does not match its digest".into()) };
    }
    Backup {
        target: target.durable_id.clone(),
        last_backup: Some(success(at)),
        last_success_at: Some(at),
        last_restore_test: Some(test),
        snapshots: Some(guests.iter().map(snapshot).collect()),
        holds_wrapped_key: Some(true),
    }
}
