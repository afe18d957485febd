//! `cairn audit`.

use cairn_core::platform::audit::{Event, api::Filter};
use cairn_model::Actor;

use crate::prelude::*;

const COLUMNS: Columns<Event> = &[
    ("Time", |event| time(field!(event.at))),
    ("Actor", |event| actor(field!(event.actor))),
    ("Action", |event| text(field!(event.action))),
    ("Target", |event| text(field!(event.target))),
    ("Source", |event| text(field!(event.source))),
    ("Detail", |event| text(field!(event.detail))),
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
    customer: Option<CustomerId>,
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
    let (from, to) = period.resolve(&api)?;
    let filter = Filter { action, actor, target, customer, from, to, ..Filter::default() };
    options.output().list(&api.list(routes::LIST_AUDIT, filter, limit)?, COLUMNS)
}

/// Shows the kind too, since a token can have a user's name.
fn actor(actor: Reply<Actor>) -> String {
    match field!(actor.name).get().filter(|name| !name.is_empty()) {
        None => text(field!(actor.kind)),
        Some(name) => format!("{}:{name}", field!(actor.kind)),
    }
}
