//! Choosing and ordering hosts, the same for `cairn hosts list` and `cairn status`.

use serde_json::{Value, json};

use crate::{
    cells::{duration, percent, text, time_or_never},
    output::Column,
};

pub const COLUMNS: &[Column] = &[
    ("Host", |host| text(&host["id"])),
    ("Status", |host| text(&host["status"])),
    ("Alerts", alerts),
    ("CPU", |host| percent(&host["cpu_pct"])),
    ("Memory", |host| percent(&host["memory_pct"])),
    ("Disk", |host| percent(&host["disk_pct"])),
    ("Uptime", |host| duration(&host["uptime_seconds"])),
    ("Last seen", |host| time_or_never(&host["last_seen_at"])),
    ("Tags", |host| text(&host["tags"])),
];

#[derive(Default, clap::Args)]
pub struct Choice {
    /// Words that must all be in the host's id, its tags or the name of its OS
    #[arg(long, short, value_name = "WORDS")]
    search: Option<String>,
    #[arg(long)]
    tag: Option<String>,
    #[arg(long, value_name = "ID")]
    customer: Option<String>,
    #[arg(long, value_parser = ["up", "new", "stale", "down"])]
    status: Option<String>,
    #[arg(long, value_parser = ["name", "status", "last_seen", "uptime", "cpu", "memory", "disk", "network"])]
    sort: Option<String>,
    /// [default: names from A, and otherwise the greatest or the worst first]
    #[arg(long, value_parser = ["asc", "desc"])]
    order: Option<String>,
}

impl Choice {
    pub fn query(self, usual_sort: &str) -> Value {
        let Self { search, tag, customer, status, sort, order } = self;
        let sort = sort.as_deref().unwrap_or(usual_sort);
        json!({"search": search, "tag": tag, "customer": customer, "status": status, "sort": sort, "order": order})
    }
}

fn alerts(host: &Value) -> String {
    host["severity"].as_str().map_or(text(&Value::Null), |worst| format!("{} ({worst})", host["alerts"]))
}
