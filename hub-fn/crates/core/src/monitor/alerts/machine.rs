//! The readings of the machine itself: its processors, memory, disks and temperatures.

use cairn_model::{alerts::Kind, figures::bytes};
use cairn_protocol::{
    report::{Disk, Report},
    series::Metric,
};

use super::{
    processes::{top_by_cpu, top_by_memory},
    readings::{Reading, ReadingSet, Source, single},
};

/// Stands for a disk that is not filling.
const NEVER_DAYS: f64 = 1e10;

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
        Kind::Swap => {
            // Swap that has been turned off is not full.
            let swap = report.swap.as_ref();
            one(share("Swap", swap.and_then(|it| it.used_pct().or((it.total_bytes == Some(0)).then_some(0.0)))))
        }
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
            Reading::figure(Some(mount), days, |days| match days {
                ..1000.0 => format!("{mount} will be full in {days:.1} days at this rate"),
                _ => format!("{mount} is no longer filling"),
            })
        }),
        Kind::Temperature => source.each(kind, ("temperatures", &report.temperatures), |temperature| {
            let sensor = temperature.sensor.as_deref()?;
            Some(Reading::figure(Some(sensor), temperature.celsius, |heat| format!("{sensor} is at {heat:.0} °C")))
        }),
        _ => None,
    }
}

fn share(what: &str, used_pct: Option<f64>) -> Reading {
    Reading::figure(None, used_pct, |used| format!("{what} is {used:.0}% used"))
}

fn load(report: &Report) -> Reading {
    let cores = report.cpu.as_ref().and_then(|cpu| cpu.cores).filter(|cores| *cores > 0).map(f64::from);
    let load = report.load.as_ref().and_then(|load| Some(load.one? / cores?));
    let reading = Reading::figure(None, load, |load| format!("Load is {load:.2} for each core"));
    Reading { series: cores.map(|cores| (Metric::Load.name().into(), cores)), ..reading }
}

/// Read-only disks count too, since an agent in a container or a hardened unit sees every disk as read-only.
fn each_disk(source: &Source, kind: Kind, read: impl Fn(&Disk, &str) -> Reading) -> Option<ReadingSet> {
    source.each(kind, ("disks", &source.report.disks), |disk| Some(read(disk, disk.mount.as_deref()?)))
}
