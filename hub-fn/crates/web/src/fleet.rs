//! The fleet page.

use cairn_core::{
    monitor::{
        alerts::view::AlertView,
        fleet::{
            Fleet,
            listing::{self, Counts, Listing},
        },
    },
    platform::{Json, Query, heartbeat},
    routes,
};
use std::collections::BTreeSet;

use cairn_model::{ApiError, ApiResult, alerts::Severity, host::status::Status};
use maud::{Markup, html};
use strum::VariantArray;

use crate::{
    host_list, install,
    kit::{Page, View, form, show},
};

const ALERTS_SHOWN: usize = 4;
const MAX_FILTER_OPTIONS: usize = 300;

pub async fn page(page: Page) -> ApiResult<View> {
    routes::FLEET_STATE.guard.check(&page.call.caller)?;
    let (call, Query(choice)) = (&page.call, page.query(&[("sort", "status"), ("limit", "50")])?);
    let last_sweep = async { heartbeat::status(&call.hub.records, call.now).await.map_err(ApiError::from) };
    let silences = page.fetch(routes::LIST_SILENCES, ());
    let (fleet, sweeps, Json(silences)) = tokio::try_join!(Fleet::read(call, None), last_sweep, silences)?;
    let in_force = silences.items.iter().filter(|silence| silence.in_force).count();
    let Listing { page: hosts, mut counts } = listing::list(call, &fleet, &choice).await?;

    let body = html! {
        div #overview data-live {
            @if let Some(jump) = sweeps.clock_doubt { p.notice.warning { (jump) } }
            @if in_force > 0 {
                p.notice {
                    "Notices are being held back: "
                    a href=(page.href("/alerts/silences")) {
                        (in_force) " silence" @if in_force > 1 { "s" } " in force"
                    }
                }
            }
            @if fleet.rows.is_empty() { (first_steps(&page)) }
            @else { (tiles(&page, &mut counts)) (attention(&page, &fleet)) }
        }
        div #filtering data-live="when-empty" { @if !fleet.rows.is_empty() { (filters(&page, &fleet)) } }
        div #hosts data-live {
            @if !hosts.items.is_empty() {
                @if page.param("view") == Some("cards") { (host_list::cards(&page, &hosts.items)) }
                @else { (host_list::table(&page, &hosts.items)) }
            } @else if !fleet.rows.is_empty() {
                p.empty { "No host fits. " a href=(page.href("/")) { "Show them all" } }
            }
            (page.pager(hosts.next.as_deref()))
        }
    };
    let actions = html! { (install::add_button(&page, None)) };
    Ok(View { title: "Fleet".into(), actions, body, dialogs: install::dialogs(&page), is_timed: true })
}

fn first_steps(page: &Page) -> Markup {
    html! {
        section.panel.welcome {
            h2 { "No hosts yet" }
            ol {
                li { strong { "Add a host." } " The button above gives you its token, and what to run on the machine." }
                li { strong { "Watch it appear." } " Its first report arrives within seconds." }
                li {
                    strong { "Get told when it breaks." } " Alerts are on already. "
                    @if page.may(routes::LIST_CHANNELS) {
                        a href=(page.href("/channels")) { "Add a channel" } " to have them sent to you."
                    }
                }
            }
        }
    }
}

fn tiles(page: &Page, counts: &mut Counts) -> Markup {
    let chosen = page.param("status").unwrap_or_default();
    let tile = |status: &str, count: usize, label: Markup| {
        html! {
            a.tile.nothing[count == 0] href=(page.with(&[("status", status)]))
                aria-current=[(chosen == status).then_some("true")] {
                strong { (count) } (label)
            }
        }
    };
    let alerts = counts.critical_alerts + counts.warning_alerts;
    html! {
        nav.tiles aria-label="Hosts by status" {
            (tile("", counts.hosts, html! { span.quiet { "hosts" } }))
            @for status in [Status::Up, Status::Stale, Status::Down, Status::New] {
                (tile(status.name(), *counts.of_status(status), show::status(status)))
            }
            a.tile.nothing[alerts == 0] href=(page.href("/alerts")) { strong { (alerts) } span.quiet { "alerts" } }
        }
    }
}

fn attention(page: &Page, fleet: &Fleet) -> Markup {
    let mut alerts: Vec<AlertView> =
        fleet.alerts().map(|(alert, _)| alert).filter(|it| it.acknowledged.is_none()).collect();
    alerts.sort_by_key(|alert| (alert.severity != Severity::Critical, std::cmp::Reverse(alert.raised_at)));
    html! {
        @if !alerts.is_empty() {
            section.panel.attention aria-label="Needs attention" {
                ul {
                    @for alert in alerts.iter().take(ALERTS_SHOWN) {
                        li {
                            (show::severity(alert.severity))
                            span.words {
                                @if let Some(host) = &alert.host { (page.host_link(host)) " · " }
                                (show::summary(alert))
                            }
                            span.quiet { (show::ago(alert.since, page.call.now)) }
                        }
                    }
                }
                @if alerts.len() > ALERTS_SHOWN {
                    a href=(page.href("/alerts")) { (alerts.len() - ALERTS_SHOWN) " more" }
                }
            }
        }
    }
}

fn filters(page: &Page, fleet: &Fleet) -> Markup {
    let tags: BTreeSet<&str> = fleet.rows.iter().flat_map(|row| row.tags.iter()).map(|tag| tag.as_str()).collect();
    let customers: BTreeSet<&str> = fleet.rows.iter().map(|row| row.id.customer().as_str()).collect();
    let choose = |name: &str, any: &str, known: &BTreeSet<&str>| {
        let values: BTreeSet<&str> = known.iter().copied().take(MAX_FILTER_OPTIONS).chain(page.param(name)).collect();
        form::filter(page, name, any, values.into_iter().map(|it| (it, it)))
    };
    let statuses = Status::VARIANTS.iter().map(|status| status.name()).collect();
    html! {
        form.filters role="search" action=(page.href("/")) data-filter {
            input type="search" name="search" value=[page.param("search")] placeholder="Search hosts"
                aria-label="Search hosts" aria-keyshortcuts="/";
            @if !tags.is_empty() { (choose("tag", "Any tag", &tags)) }
            @if customers.len() > 1 { (choose("customer", "Any customer", &customers)) }
            (choose("status", "Any status", &statuses))
            (form::filter(page, "view", "Table", [("cards", "Cards")]))
            noscript { button { "Apply" } }
        }
    }
}
