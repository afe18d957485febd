//! Choosing and ordering hosts, the same for `cairn hosts list` and `cairn status`.

use cairn_core::{
    monitor::fleet::listing::{self, HostSummary, Order, SortBy},
    platform::hosts::HostView,
};
use cairn_model::host::status::Status;

use crate::prelude::*;

pub const COLUMNS: Columns<HostSummary> = &[
    ("Host", |host| text(field!(host.view.id))),
    ("Status", |host| status(&host.flattened(|host| host.view))),
    ("Alerts", alerts),
    ("CPU", |host| percent(field!(host.figures.cpu_pct))),
    ("Memory", |host| percent(field!(host.figures.memory_pct))),
    ("Disk", |host| percent(field!(host.figures.disk_pct))),
    ("Uptime", |host| duration(field!(host.figures.uptime_seconds))),
    ("Last seen", |host| time_or_never(field!(host.view.last_seen_at))),
    ("Tags", |host| text(field!(host.view.tags))),
];

/// The status, or what qualifies `up`.
pub fn status(host: &Reply<HostView>) -> String {
    let flag = [field!(host.liveness.rebooting), field!(host.liveness.late)].into_iter().find(|flag| flag.is(true));
    flag.map_or_else(|| text(field!(host.liveness.status)), |flag| flag.name().into())
}

#[derive(Default, clap::Args)]
pub struct Choice {
    /// Words that must all be in the host's id, its tags or the name of its OS
    #[arg(long, short, value_name = "WORDS")]
    search: Option<String>,
    #[arg(long)]
    tag: Option<Tag>,
    #[arg(long, value_name = "ID")]
    customer: Option<CustomerId>,
    #[arg(long, value_parser = words::<Status>())]
    status: Option<Status>,
    #[arg(long, value_parser = words::<SortBy>())]
    sort: Option<SortBy>,
    /// [default: names from A, and otherwise the greatest or the worst first]
    #[arg(long, value_parser = words::<Order>())]
    order: Option<Order>,
}

impl Choice {
    pub fn query(self, usual_sort: SortBy) -> listing::Choice {
        let Self { search, tag, customer, status, sort, order } = self;
        listing::Choice { search, tag, customer, status, sort: sort.or(Some(usual_sort)), order, ..Default::default() }
    }
}

fn alerts(host: &Reply<HostSummary>) -> String {
    text(field!(host.severity).string().map(|worst| format!("{} ({worst})", field!(host.alerts))))
}
