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
    api::{Call, Input, Query},
    figures::{bytes, duration},
    hosts::{self, api::HostDetail},
    hub::Hub,
};

pub async fn page(State(hub): State<Arc<Hub>>, parts: Parts) -> Response {
    let render = async |call: Call| {
        let Query(paging) = Query::parse(parts.uri.query().unwrap_or_default(), &[])?;
        let hosts = hosts::api::details(&call, &paging).await?;
        let content = html! {
            @if hosts.items.is_empty() {
                p { "No hosts yet. Add one with " code { "cairn hosts create NAME" } ", and give its token to " code { "cairn-agent" } "." }
            } @else {
                div.scroll { table {
                    thead { tr { @for heading in ["Host", "Status", "Last seen", "Uptime", "CPU", "Load", "Memory", "Disks"] { th { (heading) } } } }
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

fn row(host: &HostDetail, now: Timestamp) -> Markup {
    let report = host.report.clone().unwrap_or_default();
    let (memory, status) = (report.memory.unwrap_or_default(), host.view.status.name());
    let silence = host.view.last_seen_at.map(|at| now.seconds_since(at).max(0).unsigned_abs());
    html! {
        tr {
            th scope="row" { (host.view.id) @if let Some(os) = report.os.and_then(|os| os.name) { div.quiet { (os) } } }
            td { span class={ "status " (status) } { (status) } }
            td { (known(silence.map(|seconds| format!("{} ago", duration(seconds))))) }
            td { (known(report.uptime_seconds.map(duration))) }
            td { (known(report.cpu.and_then(|cpu| cpu.used_pct).map(|used| format!("{used:.0}%")))) }
            td { (known(report.load.and_then(|load| load.one).map(|load| format!("{load:.2}")))) }
            td { (known(usage(memory.used_bytes, memory.total_bytes, memory.used_pct()))) }
            td {
                @for disk in report.disks.iter().flatten() {
                    // `df` rounds up, so that 100% is never shown as 99.
                    div { code { (known(disk.mount.clone())) } " " (known(usage(disk.used_bytes, disk.total_bytes, disk.fullness_pct().map(f64::ceil)))) }
                }
            }
        }
    }
}

fn usage(used: Option<u64>, total: Option<u64>, percent: Option<f64>) -> Option<String> {
    Some(format!("{} of {} ({:.0}%)", bytes(used?), bytes(total?), percent?))
}

fn known(text: Option<String>) -> String {
    text.unwrap_or_else(|| "–".into())
}
