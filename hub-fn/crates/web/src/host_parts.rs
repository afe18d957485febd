//! The lists in a host's latest report. A part that the host does not have takes no room.

use cairn_protocol::{
    Timestamp,
    report::{Process, Report},
};
use maud::{Markup, html};

use crate::{
    commands::Buttons,
    kit::show::{self, Tone, bytes, known, percent, rate},
    storage::{self, outcome},
};

pub fn all(report: &Report, buttons: &Buttons, now: Timestamp) -> Markup {
    let processes = report.processes.clone().unwrap_or_default();
    html! {
        (part("Problems in the last report", &["Part", "What went wrong"], &report.problems, |problem| html! {
            th scope="row" { (known(problem.part.as_ref())) } td.words { (known(problem.message.as_ref())) }
        }))
        (part("Failed units", &["Unit", "State"], &report.failed_units, |unit| html! {
            th.words scope="row" { (unit) } td { (show::state(Tone::Bad, "failed")) }
        }))
        (part("Disks", &["Mount", "Full", "Used", "Size", "Inodes", "Type"], &report.disks, |disk| html! {
            th.clip scope="row" title=[&disk.device] { (known(disk.mount.as_ref())) }
            td { (show::disk_meter(disk.fullness_pct())) }
            td { (bytes(disk.used_bytes)) }
            td { (bytes(disk.total_bytes)) }
            td { (percent(disk.inodes_used_pct())) }
            td.clip {
                (known(disk.filesystem.as_ref()))
                @if let Some(access) = disk.access() {
                    " " (show::state(if disk.has_failed() { Tone::Bad } else { Tone::Neutral }, access))
                }
            }
        }))
        (part("Interfaces", &["Name", "Link", "In", "Out", "Counted"], &report.network, |interface| html! {
            th.clip scope="row" { (known(interface.name.as_ref())) }
            td { (known(interface.up.map(link))) }
            td { (rate(interface.rx_bytes_per_second)) } td { (rate(interface.tx_bytes_per_second)) }
            td { (known(interface.counted.map(|counted| if counted { "yes" } else { "no" }))) }
        }))
        (workloads(report, buttons))
        (part("Top processes by CPU", &["Name", "PID", "CPU", "Memory"], &processes.by_cpu, process))
        (part("Top processes by memory", &["Name", "PID", "CPU", "Memory"], &processes.by_memory, process))
        (part("Temperatures", &["Sensor", "Now", "Too hot from", "Critical"], &report.temperatures, |sensor| html! {
            th.clip scope="row" { (known(sensor.sensor.as_ref())) @if let Some(drive) = &sensor.device { " (" (drive) ")" } }
            td { @if sensor.idle == Some(true) { "idle, not asked" } @else { (celsius(sensor.celsius)) } }
            td { (celsius(Some(sensor.levels()[0]))) } td { (celsius(sensor.critical_celsius)) }
        }))
        (part("Storage", &["Target", "State", "Role", "Size"], &report.storage_targets, |target| html! {
            th.clip scope="row" title=[&target.durable_id] {
                (known(target.name.as_ref().or(target.durable_id.as_ref())))
            }
            td { (storage::state(target)) } td.clip { (known(target.role.as_ref())) } td { (bytes(target.total_bytes)) }
        }))
        (part("Backups", &["Target", "Last backup", "Last restore test"], &report.backups, |backup| html! {
            th.clip scope="row" { (known(backup.target.as_deref().map(|id| cairn_model::storage::name(id, cairn_model::storage::targets(report))))) }
            @for attempt in [&backup.last_backup, &backup.last_restore_test] {
                td { (known(attempt.as_ref().map(|it| outcome(it, now)))) }
            }
        }))
    }
}

fn workloads(report: &Report, buttons: &Buttons) -> Markup {
    let has_buttons = report.containers.iter().flatten().any(|container| buttons.offered(container).next().is_some());
    let mut headings = vec!["Name", "State", "CPU", "Memory", "Restarts", "Image"];
    headings.extend(has_buttons.then_some(""));
    // What is unwell comes first, or it could be lost among hundreds.
    let (mut containers, mut guests) = (report.containers.clone(), report.guests.clone());
    let runs = |state: &Option<String>| state.as_deref() == Some("running");
    if let Some(containers) = &mut containers {
        containers.sort_by_key(|it| (it.health.as_deref() != Some("unhealthy"), !it.is_ailing(), runs(&it.state)));
    }
    if let Some(guests) = &mut guests {
        guests.sort_by_key(|it| runs(&it.state));
    }
    html! {
        (part("Containers", &headings, &containers, |container| html! {
            th.clip scope="row" { (known(container.name.as_ref())) }
            td.clip {
                @match container.health.as_deref() {
                    Some("unhealthy") => (show::state(Tone::Bad, "unhealthy")),
                    _ => (show::run_state(container.state.as_deref())),
                }
                @if let Some(cause) = cairn_model::alerts::container_end::cause_of(container) { small title=(cause) { (cause) } }
            }
            td { (percent(container.cpu_pct)) }
            td { (bytes(container.memory_bytes)) }
            td { (known(container.restarts)) }
            td.clip title=[&container.image] { (known(container.image.as_ref())) }
            @if has_buttons { td { (buttons.of(container)) } }
        }))
        (part("Guests", &["Name", "State", "Kind", "CPU", "Memory", "Controller"], &guests, |guest| html! {
            th.clip scope="row" { (known(guest.name.as_ref())) } td.clip { (show::run_state(guest.state.as_deref())) }
            td.clip { (known(guest.kind.as_ref())) } td { (percent(guest.cpu_pct)) } td { (bytes(guest.memory_bytes)) }
            td.clip { (known(guest.controller_version.as_ref())) }
        }))
    }
}

fn part<T>(title: &str, headings: &[&str], items: &Option<Vec<T>>, cells: impl Fn(&T) -> Markup) -> Markup {
    html! {
        @if let Some(items) = items.as_ref().filter(|items| !items.is_empty()) {
            section {
                h2 { (title) @if items.len() > 8 { " " span.badge { (items.len()) } } }
                (show::table(title, headings, html! { @for item in items { tr { (cells(item)) } } }))
            }
        }
    }
}

fn celsius(degrees: Option<f64>) -> Markup {
    known(degrees.map(|it| format!("{it:.0} °C")))
}

fn link(is_up: bool) -> Markup {
    if is_up { show::state(Tone::Good, "up") } else { show::state(Tone::Neutral, "down") }
}

fn process(process: &Process) -> Markup {
    html! {
        th.clip scope="row" { (known(process.name.as_ref())) }
        td { (known(process.pid)) } td { (percent(process.cpu_pct)) } td { (bytes(process.memory_bytes)) }
    }
}
