//! `cairn status`.

use cairn_core::monitor::{fleet::listing::SortBy, fleet_api::State};
use cairn_model::figures;

use super::hosts::listing::{COLUMNS, Choice};
use crate::prelude::*;

/// Sweeps are a minute apart unless the operator chose otherwise.
const SWEEP_OVERDUE_SECONDS: i64 = 600;

const SUMMARY: Columns<State> = &[
    ("Hosts", |state| {
        let counts = field!(state.counts);
        let mut each = vec![field!(counts.up), field!(counts.new), field!(counts.stale), field!(counts.down)];
        each.extend(Some(field!(counts.asleep)).filter(|count| count.get() > Some(0)));
        let each = Vec::from_iter(each.iter().map(|count| format!("{count} {}", count.name())));
        format!("{} ({})", field!(counts.hosts), each.join(", "))
    }),
    ("Alerts", |state| {
        format!("{} critical, {} warning", field!(state.counts.critical_alerts), field!(state.counts.warning_alerts))
    }),
    ("Last sweep", |state| match sweep_age(state) {
        Some(age) => format!("{} ({} ago)", time(field!(state.swept_at)), figures::duration(age.max(0).unsigned_abs())),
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
    /// Exit 8 if, anywhere in the fleet, a host is stale or down or an alert is open, or if the hub itself is in trouble
    #[arg(long)]
    check: bool,
    #[command(flatten)]
    options: Options,
}

pub fn run(Args { choice, limit, check, options }: Args) -> Result<()> {
    let mut query = choice.query(SortBy::Status);
    query.limit = checked("--limit", limit)?;
    let state = options.connect()?.call(routes::FLEET_STATE, query)?;
    let describe = || [fields(&state, SUMMARY), table(&field!(state.hosts).each(), COLUMNS)].join("\n\n");
    options.output().either(&state, describe)?;
    if !field!(state.next).is_null() {
        remark("There are more hosts: `cairn hosts` lists them all.");
    }
    let is_overdue = sweep_age(&state).is_none_or(|age| age > SWEEP_OVERDUE_SECONDS);
    if is_overdue {
        remark("No sweep has run for ten minutes or more, so alerts are not being raised or sent.");
    }
    if let Some(jump) = field!(state.clock_doubt?).get() {
        remark(&jump.to_string());
    }
    let troubles = field!(state.troubles).each();
    for trouble in &troubles {
        remark(&format!("{}: {}", field!(trouble.kind), field!(trouble.summary)));
    }
    if field!(state.has_channel?).is(false) {
        remark("There is no channel, so nobody is told of alerts: `cairn channels` can add one.");
    }
    if check && !troubles.is_empty() {
        return Err(Exit::Unhealthy.because("the hub needs attention"));
    }
    let counts = field!(state.counts);
    let bad =
        [field!(counts.stale), field!(counts.down), field!(counts.critical_alerts), field!(counts.warning_alerts)];
    if check && (is_overdue || bad.iter().any(|count| !count.is(0))) {
        return Err(Exit::Unhealthy.because("the fleet needs attention"));
    }
    Ok(())
}

fn sweep_age(state: &Reply<State>) -> Option<i64> {
    Some(field!(state.now).get()?.seconds_since(field!(state.swept_at?).get()?))
}
