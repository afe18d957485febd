//! `cairn audit`.

use std::num::NonZeroUsize;

use anyhow::Result;
use serde_json::{Value, json};

use crate::{
    cells::{text, time},
    options::Options,
    output::Column,
    times::Period,
};

const COLUMNS: &[Column] = &[
    ("Time", |event| time(&event["at"])),
    ("Actor", |event| actor(&event["actor"])),
    ("Action", |event| text(&event["action"])),
    ("Target", |event| text(&event["target"])),
    ("Source", |event| text(&event["source"])),
    ("Detail", |event| text(&event["detail"])),
];

#[derive(clap::Args)]
pub struct Args {
    /// An action, or its first part: host matches host.create
    #[arg(long)]
    action: Option<String>,
    /// Who did it, by id or name
    #[arg(long)]
    actor: Option<String>,
    /// The id of what it was done to
    #[arg(long)]
    target: Option<String>,
    #[arg(long, value_name = "ID")]
    customer: Option<String>,
    #[command(flatten)]
    period: Period,
    /// The most events to show; 0 for all
    #[arg(long, short = 'n', default_value_t = 100, value_name = "N")]
    limit: usize,
    #[command(flatten)]
    options: Options,
}

pub fn run(Args { action, actor, target, customer, period, limit, options }: Args) -> Result<()> {
    let api = options.connect()?;
    let mut filter = json!({"action": action, "actor": actor, "target": target, "customer": customer});
    period.add_to(&mut filter, &api)?;
    options.output().list(&api.search("/audit", filter, NonZeroUsize::new(limit))?, COLUMNS)
}

/// With its kind, since a token can be named like a user.
fn actor(actor: &Value) -> String {
    match actor["name"].as_str() {
        None | Some("") => text(&actor["kind"]),
        Some(name) => format!("{}:{name}", text(&actor["kind"])),
    }
}
