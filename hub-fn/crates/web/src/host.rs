//! One host: how it is now, its charts, and what has happened to it.

use cairn_core::{
    control::desired::convergence::State,
    monitor::{guest_list::Choice, open_alerts::Filter},
    platform::{Json, Limit, Query},
    routes,
    workflows::hosts::api::HostDetail,
};
use cairn_model::{ApiResult, DAY, figures, host::status::Status};
use cairn_protocol::{
    report::Tunnel,
    series::{Chart, Unit},
};
use maud::{Markup, html};
use serde_json::json;

use crate::{
    alerts,
    commands::{self, Buttons},
    convergence, guests, host_parts, install,
    kit::{
        Page, View, form,
        show::{self, Tone},
    },
    silences, storage,
};

const RANGES: [(&str, &str); 6] =
    [("1h", "1 hour"), ("6h", "6 hours"), ("24h", "24 hours"), ("7d", "7 days"), ("30d", "30 days"), ("1y", "1 year")];
/// In place of a report this old, a host that is up has sent only heartbeats.
const OLD_REPORT_SECONDS: i64 = 900;

pub async fn page(page: Page) -> ApiResult<View> {
    let Json(host) = page.fetch(routes::SHOW_HOST, ()).await?;
    let (id, now) = (&host.view.id, page.call.now);
    let of_host = |limit| Filter { host: Some(id.clone()), limit: Some(Limit::clamped(limit)), ..Filter::default() };
    let Json(open) = page.fetch(routes::LIST_ALERTS, Query(of_host(50))).await?;
    let ended = if page.is_refresh() {
        Vec::new()
    } else {
        let filter = Filter { from: Some(now.plus_seconds(-14 * DAY)), ..of_host(10) };
        page.fetch(routes::ALERT_HISTORY, Query(filter)).await?.0.items
    };
    let lag = host.view.last_seen_at.zip(host.report_at).map(|(seen, reported)| seen.seconds_since(reported));
    let is_old = host.view.liveness.status != Status::Up
        || lag > Some(OLD_REPORT_SECONDS)
        || host.convergence.state == State::WaitingForAgent;
    let convergence = convergence::section(&page, &host, is_old).await?;
    let mut listed = host.report.iter().flat_map(|report| report.guests.iter().flatten());
    let reporting = match listed.any(|guest| guest.key_sha256.is_some()) {
        true => guests::section(&page, Choice { host: Some(id.clone()), ..Choice::default() }).await?,
        false => html! {},
    };

    let body = html! {
        div #summary data-live {
            (summary(&page, &host, is_old))
            @if !open.items.is_empty() { (alerts::open_table(&page, &open.items, false)) }
        }
        div #convergence data-live { (convergence) (reporting) }
        (charts(&page, &host))
        div #parts .parts.old[is_old] data-live {
            @if let Some(report) = &host.report { (host_parts::all(report, &Buttons::new(&page, id, report), now)) }
        }
        section {
            div.between {
                h2 { "Recent events" }
                span.actions {
                    a href=(page.href(&format!("/alerts/history?host={id}"))) { "All past alerts" }
                    a href=(page.href(&format!("/audit?target={id}"))) { "Changes to this host" }
                }
            }
            (alerts::ended_table(&page, &ended, "No alert has ended in the last two weeks."))
        }
    };
    let dialogs = html! { (dialogs(&page)) (alerts::dialogs()) (silences::dialog()) (commands::dialog()) };
    Ok(View { title: id.to_string(), actions: actions(&page, &host), body, dialogs, is_timed: true })
}

fn actions(page: &Page, host: &HostDetail) -> Markup {
    let (id, view) = (&host.view.id, &host.view);
    let stays = "It leaves the fleet, and its token stops working at once. Its history stays until retention ends, and \
        returns if you add a host of the same name.";
    html! {
        @if let Some(report) = &host.report { (Buttons::new(page, id, report).report_now()) }
        a.button href=(page.href(&format!("/hosts/{id}/desired"))) { "Desired state" }
        a.button href=(page.href(&format!("/hosts/{id}/storage"))) { "Storage and recovery" }
        (silences::add_button(page, "Maintenance").values(json!({"purpose": "maintenance", "host": id, "minutes": 60})))
        (page.action("Edit", routes::EDIT_HOST).on(id).dialog("edit-host", format!("Edit {id}"), "Save")
            .values(json!({"tags": view.tags, "guest_of": view.guest_of, "sleeps": view.sleeps})))
        (page.action("Rotate token", routes::ROTATE_HOST).on(id)
            .dialog("rotate", format!("A new token for {id}"), "Rotate")
            .reveal("install"))
        (page.action("Delete", routes::DELETE_HOST).on(id).confirm(format!("Delete {id}?"), stays)
            .then(page.href("/")))
    }
}

fn dialogs(page: &Page) -> Markup {
    let edit = html! {
        (form::list("Tags", "tags").hint("With commas between."))
        (form::text("Guest of", "guest_of").clearable()
            .hint("The host that this one runs on. While that is down, this one raises no alert of its own."))
        (form::switch("It sleeps or is often off, so its silence raises no alert", "sleeps", false))
    };
    let modes = form::options(&[("immediate", "Now"), ("graceful", "When the new one is first used, or in a day")]);
    let rotate =
        html! { (form::select("The old token stops working", "mode", modes)) p.quiet { "History and settings stay." } };
    html! {
        @if page.may(routes::EDIT_HOST) {
            (form::dialog("edit-host", edit)) (form::dialog("rotate", rotate)) (install::instructions(page))
        }
    }
}

fn summary(page: &Page, host: &HostDetail, is_old: bool) -> Markup {
    let (view, now, report) = (&host.view, page.call.now, host.report.clone().unwrap_or_default());
    let (os, cpu, memory) =
        (report.os.unwrap_or_default(), report.cpu.unwrap_or_default(), report.memory.unwrap_or_default());
    let (swap, load) = (report.swap.unwrap_or_default(), report.load.unwrap_or_default());
    let usage = |share, used: Option<u64>, total: Option<u64>| {
        html! { (show::meter(share)) @if let Some((used, total)) = used.zip(total).filter(|(_, total)| *total > 0) {
            small { (figures::bytes(used)) " of " (figures::bytes(total)) }
        } }
    };
    let loads = [load.one, load.five, load.fifteen].into_iter().flatten().map(|load| format!("{load:.2}"));
    let traffic = &host.traffic_this_month;
    let moved = format!("↓ {} ↑ {}", figures::bytes(traffic.rx_bytes), figures::bytes(traffic.tx_bytes));
    let figures = [
        (
            "CPU",
            html! {
                (show::meter(cpu.used_pct))
                small { @if let Some(cores) = cpu.cores { (cores) " × " } (cpu.model.unwrap_or_default()) }
            },
        ),
        ("Memory", usage(memory.used_pct(), memory.used_bytes, memory.total_bytes)),
        ("Swap", usage(swap.used_pct(), swap.used_bytes, swap.total_bytes)),
        (
            "Load",
            html! {
                (show::known(load.one.map(|_| loads.collect::<Vec<_>>().join(" · "))))
                small { @if load.of_host == Some(true) { "of the host that it runs on" } @else { "1, 5 and 15 minutes" } }
            },
        ),
        ("Uptime", show::known(report.uptime_seconds.map(figures::duration))),
        (
            "Traffic this month",
            html! {
                (show::known(report.traffic.as_ref().map(|_| moved)))
                small {
                    "since " (traffic.since.to_jiff().strftime("%-d %b").to_string())
                    @if let Some(quota) = traffic.quota_bytes { ", with a quota of " (figures::bytes(quota)) }
                }
            },
        ),
    ];
    let version = report.agent.and_then(|agent| agent.version).map(|version| format!("agent {version}"));
    html! {
        p.line {
            (show::liveness(view.liveness))
            @match view.last_seen_at {
                Some(at) => span { "seen " (show::ago(at, now)) },
                None => span { "waiting for its first report" },
            }
            @if (view.liveness.late || view.liveness.rebooting) && !view.sleeps {
                span.quiet { "stale after " (figures::duration(host.stale_after_seconds)) " of silence" }
            }
            @for fact in [os.name, os.kernel, os.arch, version].into_iter().flatten() { span.quiet { (fact) } }
            @if !view.customer.is_default() {
                a href=(page.href(&format!("/customers/{}", view.customer))) { (view.customer) }
            }
            @if let Some(carrier) = &view.guest_of { span { "guest of " (page.host_link(carrier)) } }
            @if view.sleeps && view.liveness.status != Status::Asleep { span.quiet { "may sleep" } }
            (page.tag_links(&view.tags))
            @if let Some(tunnel) = &report.tunnel { (tunnel_state(tunnel)) }
            @if let Some(report) = &host.report { (storage::waiting_note(page, &view.id, report)) }
            @if host.blocked { (show::state(Tone::Bad, "its customer is blocked")) }
            @if host.token_conflict { (show::state(Tone::Warning, "two machines use its token")) }
            @if host.rotation_pending { (show::state(Tone::Neutral, "its old token still works")) }
            @if let Some(skew) = host.clock_skew_seconds.filter(|skew| skew.abs() >= 60) {
                @let way = if skew < 0 { "slow" } else { "fast" };
                (show::state(Tone::Warning, format!("its clock is {} {way}", show::span(skew))))
            }
        }
        @if let Some(at) = host.report_at {
            @if host.convergence.state == State::WaitingForAgent {
                p.notice.warning { "These figures are from " (show::ago(at, now)) ", before it got a new machine or token." }
            } @else if is_old {
                p.notice.warning { "These figures are old. They were reported " (show::ago(at, now)) "." }
            }
            div.panel.old[is_old] { (show::facts(&figures)) }
        }
    }
}

fn tunnel_state(tunnel: &Tunnel) -> Markup {
    let (tone, words) = match tunnel.healthy {
        Some(true) => (Tone::Good, "tunnel healthy"),
        Some(false) => (Tone::Bad, "tunnel not healthy"),
        None => (Tone::Neutral, "tunnel"),
    };
    html! {
        (show::state(tone, words))
        @if let Some(count) = tunnel.connections { span.quiet { (count) " connection" @if count != 1 { "s" } } }
        @if let Some(version) = &tunnel.version { span.quiet { "cloudflared " (version) } }
    }
}

/// The declared charts, as JSON for `assets/charts.js`.
fn chart_kinds() -> String {
    let kinds = Chart::ALL.iter().filter_map(|chart| {
        let (first, _) = chart.lines().next()?;
        // A container's share is mostly so small that an axis up to 100 would show a flat line.
        let ceiling = (first.unit() == Unit::Percent && !first.is_of_containers()).then_some(100);
        Some(json!({
            "title": chart.title(),
            "suffix": first.unit().suffix(),
            "isBinary": first.unit().counts_bytes(),
            "ceiling": ceiling,
            "lines": Vec::from_iter(chart.lines().map(|(metric, legend)| [metric.name(), legend])),
        }))
    });
    json!(Vec::from_iter(kinds)).to_string()
}

/// `assets/charts.js` draws them.
fn charts(page: &Page, host: &HostDetail) -> Markup {
    html! {
        section #charts data-host=(host.view.id) data-charts=(chart_kinds()) aria-label="History" {
            div.line.ranges {
                div.ways role="group" aria-label="Range" {
                    @for (range, label) in RANGES {
                        button type="button" data-range=(range) aria-label=(label) aria-pressed="false" { (range) }
                    }
                }
                details {
                    summary { "Other times" }
                    form.filters {
                        input type="datetime-local" name="from" aria-label="From" required;
                        input type="datetime-local" name="to" aria-label="To" required;
                        button { "Show" }
                    }
                }
                a.button data-csv href=(page.href(&routes::HOST_METRICS_CSV.full_path().replace("{id}", &host.view.id.to_string()))) { "CSV" }
            }
            p.readout.quiet role="status" {}
            div.plots {}
        }
    }
}
