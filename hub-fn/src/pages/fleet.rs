//! The fleet page.

use std::sync::Arc;

use axum::{
    extract::State,
    http::{StatusCode, request::Parts},
    response::Response,
};
use cairn_protocol::Timestamp;
use maud::{Markup, html};

use super::layout::{self, behind_login};
use crate::{
    api::{Call, Input, Json, Query},
    figures::duration,
    fleet::{self, listing::HostSummary},
    hub::Hub,
};

pub async fn page(State(hub): State<Arc<Hub>>, parts: Parts) -> Response {
    let render = async |call: Call| {
        let choice = Query::parse(parts.uri.query().unwrap_or_default(), &[])?;
        let Json(hosts) = fleet::api::hosts(call.clone(), choice).await?;
        let content = html! {
            @if hosts.items.is_empty() {
                p { "No hosts yet. Add one with " code { "cairn hosts create NAME" } ", and give its token to " code { "cairn-agent" } "." }
            } @else {
                div.scroll { table {
                    thead { tr { @for heading in ["Host", "Status", "Last seen", "Uptime", "CPU", "Load", "Memory", "Fullest disk"] { th { (heading) } } } }
                    tbody { @for host in &hosts.items { (row(host, call.now)) } }
                } }
            }
            @if let Some(next) = &hosts.next {
                p { a href={ "?cursor=" (String::from_iter(form_urlencoded::byte_serialize(next.as_bytes()))) } { "Next page" } }
            }
        };
        Ok(layout::page(&call, StatusCode::OK, "Fleet", content))
    };
    behind_login(hub, &parts, render).await
}

fn row(host: &HostSummary, now: Timestamp) -> Markup {
    let (figures, status) = (&host.figures, host.view.status.name());
    let silence = host.view.last_seen_at.map(|at| now.seconds_since(at).max(0).unsigned_abs());
    let percent = |share: Option<f64>| known(share.map(|share| format!("{share:.0}%")));
    html! {
        tr {
            th scope="row" { (host.view.id) @if let Some(os) = &figures.os { div.quiet { (os) } } }
            td { span class={ "status " (status) } { (status) } }
            td { (known(silence.map(|seconds| format!("{} ago", duration(seconds))))) }
            td { (known(figures.uptime_seconds.map(duration))) }
            td { (percent(figures.cpu_pct)) }
            td { (known(figures.load.map(|load| format!("{load:.2}")))) }
            td { (percent(figures.memory_pct)) }
            // `df` rounds up, so that 100% is never shown as 99.
            td { (percent(figures.disk_pct.map(f64::ceil))) }
        }
    }
}

fn known(text: Option<String>) -> String {
    text.unwrap_or_else(|| "–".into())
}
