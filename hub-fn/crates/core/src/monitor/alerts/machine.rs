//! The readings of the machine itself: its processors, memory, disks and temperatures.

use cairn_model::{
    alerts::{Kind, Terms},
    figures::bytes,
};
use cairn_protocol::{
    report::{Disk, Report, Temperature},
    series::Metric,
};

use super::{
    processes::{top_by_cpu, top_by_memory},
    readings::{Reading, ReadingSet, Source, single},
};
use crate::telemetry::reports::first_seen::Category;

/// Stands for a disk that is not filling.
const NEVER_DAYS: f64 = 1e10;
/// With less memory in use than this, full swap holds only what nobody needs.
const MEMORY_IS_SHORT_PCT: f64 = 75.0;
/// How far below its warning level a sensor must cool.
const COOLING_CELSIUS: f64 = 5.0;

/// `None` if the report does not say, or if the kind is not about the machine.
pub(super) fn read(source: &Source, kind: Kind) -> Option<ReadingSet> {
    let report = source.report;
    let one = |reading| Some(single(kind, reading));
    match kind {
        Kind::Cpu => {
            one(share("CPU", report.cpu.as_ref().and_then(|cpu| cpu.used_pct)).with_details(top_by_cpu(report)))
        }
        Kind::Memory => one(share("Memory", report.memory.as_ref().and_then(|memory| memory.used_pct()))
            .with_details(top_by_memory(report))),
        Kind::Swap => one(swap(source)),
        Kind::Load => one(load(report).with_details(top_by_cpu(report))),
        Kind::DiskSpace => each_disk(source, kind, |disk, mount| {
            let free = disk.available_bytes.map(|free| format!(", with {} free", bytes(free))).unwrap_or_default();
            Reading::figure(Some(mount), disk.fullness_pct(), |pct| format!("{mount} is {}% full{free}", pct.ceil()))
        }),
        Kind::DiskInodes => each_disk(source, kind, |disk, mount| {
            let say = |used| format!("{mount} has used {used:.0}% of its inodes");
            Reading::figure(Some(mount), disk.inodes_used_pct(), say)
        }),
        Kind::DiskFilling => each_disk(source, kind, |disk, mount| {
            let days = source.latest.trend.days_left(disk, source.at).map(|days| days.min(NEVER_DAYS));
            // One that has stopped growing because it is full has not recovered. `disk_space` tells of it.
            if days >= Some(1000.0) && disk.fullness_pct() >= Some(99.0) {
                return Reading::moot(Some(mount));
            }
            Reading::figure(Some(mount), days, |days| match days {
                ..1000.0 => format!("{mount} will be full in {days:.1} days at this rate"),
                _ => format!("{mount} is no longer filling"),
            })
        }),
        Kind::DiskReadOnly => source.each(kind, ("disks", &report.disks), |disk| {
            let mount = disk.mount.as_deref()?;
            Some(read_only(disk, mount, source.latest.first_seen.since(Category::Writable, mount).is_some()))
        }),
        Kind::Temperature => {
            source.each(kind, ("temperatures", &report.temperatures), |sensor| temperature(source, sensor))
        }
        _ => None,
    }
}

fn share(what: &str, used_pct: Option<f64>) -> Reading {
    Reading::figure(None, used_pct, |used| format!("{what} is {used:.0}% used"))
}

/// The rule for this subject, unless someone has given it levels of their own.
fn with_built_in_levels(source: &Source, kind: Kind, subject: Option<&str>) -> Option<Terms> {
    let (terms, built_in) = (source.rules.terms(kind, subject), kind.defaults());
    ((terms.warning, terms.critical) == (built_in.warning, built_in.critical)).then(|| terms.clone())
}

fn swap(source: &Source) -> Reading {
    let report = source.report;
    // Swap that has been turned off is not full.
    let used = report.swap.as_ref().and_then(|it| it.used_pct().or((it.total_bytes == Some(0)).then_some(0.0)));
    let memory = report.memory.as_ref().and_then(|memory| memory.used_pct()).filter(|it| *it < MEMORY_IS_SHORT_PCT);
    let Some((memory, terms)) = memory.zip(with_built_in_levels(source, Kind::Swap, None)) else {
        return share("Swap", used).with_details(top_by_memory(report));
    };
    let say = |used| format!("Swap is {used:.0}% used, and {:.0}% of memory is available", 100.0 - memory);
    Reading { terms: Some(Terms { warning: None, ..terms }), ..Reading::figure(None, used, say) }
}

fn temperature(source: &Source, sensor: &Temperature) -> Option<Reading> {
    let (name, [warning, critical]) = (sensor.sensor.as_deref()?, sensor.levels().map(Some));
    let clear = warning.map(|warning| warning - COOLING_CELSIUS);
    let terms = with_built_in_levels(source, Kind::Temperature, Some(name));
    let celsius = sensor.celsius.filter(|_| !sensor.is_placeholder());
    let what = sensor.device.as_ref().map_or(name.to_owned(), |device| format!("The drive {device}"));
    let reading = Reading::figure(Some(name), celsius, |heat| format!("{what} is at {heat:.0} °C"));
    Some(Reading { terms: terms.map(|terms| Terms { warning, critical, clear, ..terms }), ..reading })
}

/// A disk that has been read-only ever since it appeared is taken to be meant so.
fn read_only(disk: &Disk, mount: &str, was_writable: bool) -> Reading {
    match disk.read_only {
        _ if disk.has_failed() => {
            Reading::fact(mount, Some(true), |_| format!("{mount} is {}", disk.access().unwrap_or_default()))
        }
        Some(true) if disk.read_only_cause.is_some() => Reading::moot(Some(mount)),
        // One that had failed when it was first seen, and is still read-only, has not recovered.
        read_only => Reading::fact(mount, read_only.filter(|is| !is || was_writable), |is| {
            format!("{mount} {}", if is { "has turned read-only" } else { "is writable again" })
        }),
    }
}

fn load(report: &Report) -> Reading {
    if report.load.as_ref().is_some_and(|load| load.of_host == Some(true)) {
        return Reading::moot(None);
    }
    let cores = report.cpu.as_ref().and_then(|cpu| cpu.cores).filter(|cores| *cores > 0).map(f64::from);
    let load = report.load.as_ref().and_then(|load| Some(load.one? / cores?));
    let reading = Reading::figure(None, load, |load| format!("Load is {load:.2} for each core"));
    Reading { series: cores.map(|cores| (Metric::Load.name().into(), cores)), ..reading }
}

/// Read-only disks count too, all but images, which are made as large as what they hold.
fn each_disk(source: &Source, kind: Kind, read: impl Fn(&Disk, &str) -> Reading) -> Option<ReadingSet> {
    source.each(kind, ("disks", &source.report.disks), |disk| {
        let mount = disk.mount.as_deref()?;
        Some(if disk.is_image() { Reading::moot(Some(mount)) } else { read(disk, mount) })
    })
}
