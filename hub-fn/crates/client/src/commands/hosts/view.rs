//! One host and its latest report, for people.

use cairn_protocol::report::Disk;
use serde::Deserialize;
use serde_json::Value;

use crate::{
    cells::{bytes, duration, percent, share, text, time, time_or_never},
    output::{Column, fields, items, table},
};

const RECORD: &[Column] = &[
    ("Host", |host| text(&host["id"])),
    ("Status", |host| text(&host["status"])),
    ("Notes", notes),
    ("Tags", |host| text(&host["tags"])),
    ("Guest of", |host| text(&host["guest_of"])),
    ("Created", |host| time(&host["created_at"])),
    ("Last seen", |host| time_or_never(&host["last_seen_at"])),
];

const MACHINE: &[Column] = &[
    ("System", |report| text(&report["os"]["name"])),
    ("Kernel", |report| text(&report["os"]["kernel"])),
    ("Agent", |report| text(&report["agent"]["version"])),
    ("Uptime", |report| duration(&report["uptime_seconds"])),
    ("Cores", |report| text(&report["cpu"]["cores"])),
    ("CPU", |report| percent(&report["cpu"]["used_pct"])),
    ("Load", |report| ["one", "five", "fifteen"].map(|span| text(&report["load"][span])).join(" ")),
    ("Memory", |report| usage(&report["memory"])),
    ("Swap", |report| usage(&report["swap"])),
    ("Failed units", |report| text(&report["failed_units"])),
];

const DISKS: &[Column] = &[
    ("Mount", |disk| text(&disk["mount"])),
    ("Size", |disk| bytes(&disk["total_bytes"])),
    ("Used", |disk| bytes(&disk["used_bytes"])),
    ("Full", |disk| share(Disk::deserialize(disk).ok().and_then(|disk| disk.fullness_pct()))),
];

const CONTAINERS: &[Column] = &[
    ("Container", |container| text(&container["name"])),
    ("State", |container| text(&container["state"])),
    ("Image", |container| text(&container["image"])),
];

const GUESTS: &[Column] = &[
    ("Guest", |guest| text(&guest["name"])),
    ("State", |guest| text(&guest["state"])),
    ("Kind", |guest| text(&guest["kind"])),
    ("Controller", |guest| text(&guest["controller_version"])),
];

const TUNNEL: &[Column] = &[
    ("Tunnel healthy", |tunnel| text(&tunnel["healthy"])),
    ("Connections", |tunnel| text(&tunnel["connections"])),
    ("cloudflared", |tunnel| text(&tunnel["version"])),
];

const PROBLEMS: &[Column] =
    &[("Incomplete", |problem| text(&problem["part"])), ("Cause", |problem| text(&problem["message"]))];

pub fn describe(host: &Value) -> String {
    let report = &host["report"];
    let mut sections = vec![fields(host, RECORD)];
    if !report.is_null() {
        sections.push(fields(report, MACHINE));
    }
    if report["tunnel"].is_object() {
        sections.push(fields(&report["tunnel"], TUNNEL));
    }
    for (part, columns) in [("disks", DISKS), ("containers", CONTAINERS), ("guests", GUESTS), ("problems", PROBLEMS)] {
        if let rows @ [_, ..] = items(&report[part]) {
            sections.push(table(rows, columns));
        }
    }
    sections.join("\n\n")
}

fn usage(space: &Value) -> String {
    if space.is_null() {
        text(space)
    } else {
        format!("{} of {}", bytes(&space["used_bytes"]), bytes(&space["total_bytes"]))
    }
}

fn notes(host: &Value) -> String {
    let notes = [
        ("blocked", "its customer is blocked"),
        ("token_conflict", "two machines use its token"),
        ("rotation_pending", "its new token is not in use yet"),
    ];
    let holding: Vec<&str> = notes.into_iter().filter(|(flag, _)| host[flag] == true).map(|(_, note)| note).collect();
    text(&holding.join("; ").into())
}
