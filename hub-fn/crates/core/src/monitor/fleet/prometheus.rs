//! `GET /metrics`: the fleet as the last sweep saw it, in Prometheus's text format.
//!
//! Every label is an id or a word of the hub's own, so none needs escaping.

use std::{collections::BTreeMap, fmt::Write};

use cairn_model::{ApiResult, CustomerId, Tag, host::status::Status};
use cairn_protocol::series::Figures;
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::json;
use strum::VariantArray;

use super::{Fleet, Row, listing::Counts};
use crate::platform::{Call, Query, api::text::Exposition, heartbeat};

#[derive(Deserialize, JsonSchema)]
pub struct Only {
    customer: Option<CustomerId>,
    tag: Option<Tag>,
}

pub async fn scrape(call: Call, Query(only): Query<Only>) -> ApiResult<Exposition> {
    let mut fleet = Fleet::read(&call, None).await?;
    fleet.rows.retain(|row| row.fits(only.customer.as_ref(), only.tag.as_ref()));
    let swept_at = heartbeat::last_sweep(&call.hub).await?.map(|at| (String::new(), at.seconds() as f64));

    let mut text = String::new();
    family(&mut text, "last_sweep_timestamp_seconds", "When a sweep last began.", swept_at);
    let mut counts = Counts::of(&fleet);
    let by_status =
        Status::VARIANTS.iter().map(|&it| (format!("{{status=\"{}\"}}", it.name()), *counts.of_status(it) as f64));
    family(&mut text, "hosts", "Hosts by status.", by_status);
    family(&mut text, "alerts", "Open alerts.", alerts(&fleet));

    let mut of_hosts = |name: &str, help: &str, value: &dyn Fn(&Row) -> Option<f64>| {
        let labels = |row: &Row| format!("{{host=\"{}\",customer=\"{}\"}}", row.id, row.id.customer());
        family(
            &mut text,
            &format!("host_{name}"),
            help,
            fleet.rows.iter().filter_map(|row| Some((labels(row), value(row)?))),
        );
    };
    of_hosts("up", "Whether its status is up.", &|row| Some((row.status == Status::Up).into()));
    of_hosts("last_seen_timestamp_seconds", "When it last reported.", &|row| Some(row.last_seen_at?.seconds() as f64));
    // A silent host's last figures would be drawn as a flat line.
    let is_up = |row: &Row| row.status == Status::Up;
    of_hosts("uptime_seconds", "Time since it started.", &|row| {
        Some(row.figures.uptime_seconds.filter(|_| is_up(row))? as f64)
    });
    for gauge in Figures::GAUGES {
        of_hosts(gauge.name, gauge.help, &|row| gauge.value(&row.figures).filter(|_| is_up(row)));
    }
    Ok(Exposition(text))
}

fn alerts(fleet: &Fleet) -> BTreeMap<String, f64> {
    let mut counts = BTreeMap::new();
    for (alert, _) in fleet.alerts() {
        let host = alert.host.map(|host| host.to_string()).unwrap_or_default();
        let labels = format!("{{host=\"{host}\",kind={},severity={}}}", json!(alert.kind), json!(alert.severity));
        *counts.entry(labels).or_default() += 1.0;
    }
    counts
}

fn family(text: &mut String, name: &str, help: &str, samples: impl IntoIterator<Item = (String, f64)>) {
    let _ = writeln!(text, "# HELP cairn_{name} {help}\n# TYPE cairn_{name} gauge");
    for (labels, value) in samples {
        let _ = writeln!(text, "cairn_{name}{labels} {value}");
    }
}
