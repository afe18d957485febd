//! One host and its latest report, for people.

use cairn_core::workflows::hosts::api::HostDetail;
use cairn_protocol::report::{Container, Disk, Guest, Problem, Report, Temperature, Tunnel};

use crate::prelude::*;

const RECORD: Columns<HostDetail> = &[
    ("Host", |host| text(field!(host.view.id))),
    ("Status", |host| super::listing::status(&host.flattened(|host| host.view))),
    ("Notes", notes),
    ("Tags", |host| text(field!(host.view.tags))),
    ("Guest of", |host| text(field!(host.view.guest_of))),
    ("Created", |host| time(field!(host.view.created_at))),
    ("Last seen", |host| time_or_never(field!(host.view.last_seen_at))),
    ("Stale after", |host| duration(field!(host.stale_after_seconds))),
    ("Down after", |host| duration(field!(host.down_after_seconds))),
];

const MACHINE: Columns<Report> = &[
    ("System", |report| text(field!(report.os?.name))),
    ("Kernel", |report| text(field!(report.os?.kernel))),
    ("Agent", |report| text(field!(report.agent?.version))),
    ("Uptime", |report| duration(field!(report.uptime_seconds))),
    ("Cores", |report| text(field!(report.cpu?.cores))),
    ("CPU", |report| percent(field!(report.cpu?.used_pct))),
    ("Load", |report| {
        let load = field!(report.load?);
        let whose = if load.get().is_some_and(|load| load.of_host == Some(true)) { " (its host's)" } else { "" };
        format!("{} {} {}{whose}", field!(load.one), field!(load.five), field!(load.fifteen))
    }),
    ("Memory", |report| text(field!(report.memory?).get().map(|it| usage(it.used_bytes, it.total_bytes)))),
    ("Swap", |report| text(field!(report.swap?).get().map(|it| usage(it.used_bytes, it.total_bytes)))),
    ("Failed units", |report| text(field!(report.failed_units))),
];

const DISKS: Columns<Disk> = &[
    ("Mount", |disk| text(field!(disk.mount))),
    ("Size", |disk| bytes(field!(disk.total_bytes))),
    ("Used", |disk| bytes(field!(disk.used_bytes))),
    ("Full", |disk| {
        let full = percent(disk.get().and_then(|disk| disk.fullness_pct()));
        disk.get().and_then(|disk| disk.access()).map_or(full.clone(), |access| format!("{full} ({access})"))
    }),
];

const SENSORS: Columns<Temperature> = &[
    ("Sensor", |sensor| text(field!(sensor.sensor))),
    ("Drive", |sensor| text(field!(sensor.device))),
    ("°C", |sensor| match sensor.get().and_then(|sensor| sensor.idle) {
        Some(true) => "idle".into(),
        _ => text(field!(sensor.celsius)),
    }),
    ("Too hot from", |sensor| text(sensor.get().map(|sensor| sensor.levels()[0].round()))),
];

const CONTAINERS: Columns<Container> = &[
    ("Container", |container| text(field!(container.name))),
    ("State", |container| text(field!(container.state))),
    ("Image", |container| text(field!(container.image))),
    ("Cause", |container| text(container.get().and_then(|it| cairn_model::alerts::container_end::cause_of(&it)))),
];

const GUESTS: Columns<Guest> = &[
    ("Guest", |guest| text(field!(guest.name))),
    ("State", |guest| text(field!(guest.state))),
    ("Kind", |guest| text(field!(guest.kind))),
    ("Controller", |guest| text(field!(guest.controller_version))),
];

const TUNNEL: Columns<Tunnel> = &[
    ("Tunnel healthy", |tunnel| text(field!(tunnel.healthy))),
    ("Connections", |tunnel| text(field!(tunnel.connections))),
    ("cloudflared", |tunnel| text(field!(tunnel.version))),
];

const PROBLEMS: Columns<Problem> =
    &[("Incomplete", |problem| text(field!(problem.part))), ("Cause", |problem| text(field!(problem.message)))];

pub fn describe(host: &Reply<HostDetail>) -> String {
    let (report, tunnel) = (field!(host.report?), field!(host.report?.tunnel?));
    sections([
        Some(fields(host, RECORD)),
        (!report.is_null()).then(|| fields(&report, MACHINE)),
        (!tunnel.is_null()).then(|| fields(&tunnel, TUNNEL)),
        table_if_any(&field!(report.disks?).each(), DISKS),
        table_if_any(&field!(report.temperatures?).each(), SENSORS),
        table_if_any(&field!(report.containers?).each(), CONTAINERS),
        table_if_any(&field!(report.guests?).each(), GUESTS),
        table_if_any(&field!(report.problems?).each(), PROBLEMS),
    ])
}

fn usage(used: Option<u64>, total: Option<u64>) -> String {
    format!("{} of {}", bytes(used), bytes(total))
}

fn notes(host: &Reply<HostDetail>) -> String {
    let notes = [
        (field!(host.view.sleeps), "it may sleep"),
        (field!(host.blocked), "its customer is blocked"),
        (field!(host.token_conflict), "two machines use its token"),
        (field!(host.rotation_pending), "its new token is not in use yet"),
    ];
    text(notes.iter().filter(|(flag, _)| flag.is(true)).map(|(_, note)| *note).collect::<Vec<_>>().join("; "))
}
