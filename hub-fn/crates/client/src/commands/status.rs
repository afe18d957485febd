//! `cairn status`.

use anyhow::Result;
use cairn_model::{figures, trusted_time::Jump};
use cairn_protocol::Timestamp;
use serde::Deserialize;
use serde_json::Value;

use super::hosts::listing::{COLUMNS, Choice};
use crate::{
    api::with_query,
    cells::{text, time},
    failure::Exit,
    options::Options,
    output::{Column, fields, items, remark, table},
};

/// Sweeps are a minute apart unless the operator chose otherwise.
const SWEEP_OVERDUE_SECONDS: i64 = 600;

const SUMMARY: &[Column] = &[
    ("Hosts", |state| {
        let counts =
            ["up", "new", "stale", "down"].map(|status| format!("{} {status}", text(&state["counts"][status])));
        format!("{} ({})", text(&state["counts"]["hosts"]), counts.join(", "))
    }),
    ("Alerts", |state| {
        let counts = &state["counts"];
        format!("{} critical, {} warning", text(&counts["critical_alerts"]), text(&counts["warning_alerts"]))
    }),
    ("Last sweep", |state| match sweep_age(state) {
        Some(age) => format!("{} ({} ago)", time(&state["swept_at"]), figures::duration(age.max(0).unsigned_abs())),
        None => "never".into(),
    }),
];

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    choice: Choice,
    /// The most hosts to show, up to 1000
    #[arg(long, short = 'n', default_value_t = 25, value_name = "N")]
    limit: u32,
    /// Exit 8 if, anywhere in the fleet, a host is stale or down or an alert is open, or if the sweep is overdue
    #[arg(long)]
    check: bool,
    #[command(flatten)]
    options: Options,
}

pub fn run(Args { choice, limit, check, options }: Args) -> Result<()> {
    let mut query = choice.query("status");
    query["limit"] = limit.into();
    let state = options.connect()?.get(&with_query("/state", &query))?;
    let describe = || [fields(&state, SUMMARY), table(items(&state["hosts"]), COLUMNS)].join("\n\n");
    options.output().either(&state, describe)?;
    if !state["next"].is_null() {
        remark("There are more hosts: `cairn hosts` lists them all.");
    }
    let is_overdue = sweep_age(&state).is_none_or(|age| age > SWEEP_OVERDUE_SECONDS);
    if is_overdue {
        remark("No sweep has run for ten minutes or more, so alerts are not being raised or sent.");
    }
    if let Ok(jump) = Jump::deserialize(&state["clock_doubt"]) {
        remark(&jump.to_string());
    }
    let has_trouble =
        ["stale", "down", "critical_alerts", "warning_alerts"].iter().any(|bad| state["counts"][bad] != 0);
    if check && (is_overdue || has_trouble) {
        return Err(Exit::Unhealthy.because("the fleet needs attention"));
    }
    Ok(())
}

fn sweep_age(state: &Value) -> Option<i64> {
    let instant = |field: &str| state[field].as_str()?.parse::<Timestamp>().ok();
    Some(instant("now")?.seconds_since(instant("swept_at")?))
}
