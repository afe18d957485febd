//! Hosts with their latest figures, as a table or as cards.

use cairn_core::monitor::fleet::listing::HostSummary;
use cairn_model::{figures, host::status::Status};
use maud::{Markup, html};

use crate::kit::{Page, show};

pub fn table(page: &Page, hosts: &[HostSummary]) -> Markup {
    html! {
        div.scroll tabindex="0" role="group" aria-label="Hosts" {
            table.hosts {
                thead { tr {
                    (sorter(page, "Host", "name", false))
                    (sorter(page, "Status", "status", false))
                    (sorter(page, "CPU", "cpu", false))
                    th.roomy scope="col" { "Last hour" }
                    (sorter(page, "Memory", "memory", false))
                    (sorter(page, "Disk", "disk", false))
                    (sorter(page, "Network", "network", true))
                    (sorter(page, "Uptime", "uptime", true))
                    th.roomy scope="col" { "OS and agent" }
                } }
                tbody {
                    @for host in hosts {
                        tr.old[host.view.liveness.status != Status::Up] {
                            th scope="row" {
                                (name(page, host))
                                small { (customer(host)) span.roomy { (page.tag_links(&host.view.tags)) } }
                            }
                            td { (standing(page, host)) }
                            td { (show::meter(host.figures.cpu_pct)) }
                            td.roomy { (show::sparkline(&host.spark)) }
                            td { (show::meter(host.figures.memory_pct)) }
                            td { (show::disk_meter(host.figures.disk_pct)) }
                            td.roomy { (network(host)) }
                            td.roomy { (uptime(host)) }
                            td.roomy.clip title=[&host.figures.os] { (system(host)) }
                        }
                    }
                }
            }
        }
    }
}

fn sorter(page: &Page, label: &str, sort: &str, needs_room: bool) -> Markup {
    let is_sorted = page.param("sort").unwrap_or("status") == sort;
    let is_ascending = page.param("order").filter(|_| is_sorted).map_or(sort == "name", |order| order == "asc");
    let order = if !is_sorted {
        ""
    } else if is_ascending {
        "desc"
    } else {
        "asc"
    };
    let direction = is_sorted.then_some(if is_ascending { "ascending" } else { "descending" });
    html! {
        th.roomy[needs_room] scope="col" aria-sort=[direction] {
            a href=(page.with(&[("sort", sort), ("order", order)])) { (label) }
        }
    }
}

pub fn cards(page: &Page, hosts: &[HostSummary]) -> Markup {
    html! {
        ul.cards {
            @for host in hosts {
                li.panel.old[host.view.liveness.status != Status::Up] {
                    div.between { h2 { (name(page, host)) } span { (standing(page, host)) } }
                    p.quiet.clip { (system(host)) }
                    div.trend { (show::sparkline(&host.spark)) }
                    (show::facts(&[
                        ("CPU", show::meter(host.figures.cpu_pct)),
                        ("Memory", show::meter(host.figures.memory_pct)),
                        ("Disk", show::disk_meter(host.figures.disk_pct)),
                        ("Network", network(host)),
                        ("Uptime", uptime(host)),
                    ]))
                    small { (customer(host)) (page.tag_links(&host.view.tags)) }
                }
            }
        }
    }
}

fn name(page: &Page, host: &HostSummary) -> Markup {
    html! { a.host href=(page.href(&format!("/hosts/{}", host.view.id))) { (host.view.name) } }
}

fn customer(host: &HostSummary) -> Markup {
    html! { @if !host.view.customer.is_default() { (host.view.customer) " " } }
}

fn system(host: &HostSummary) -> Markup {
    html! {
        (show::known(host.figures.os.as_ref()))
        @if let Some(version) = &host.figures.agent_version { small { "agent " (version) } }
    }
}

fn standing(page: &Page, host: &HostSummary) -> Markup {
    let silent_since =
        host.view.last_seen_at.filter(|_| host.view.liveness.status != Status::Up || host.view.liveness.late);
    let count = format!("{} alert{}", host.alerts, if host.alerts == 1 { "" } else { "s" });
    html! {
        span.standing {
            (show::liveness(host.view.liveness))
            @if let Some(at) = silent_since { span.quiet { (show::ago(at, page.call.now)) } }
            @else if let Some(severity) = host.severity { (show::state(show::severity_tone(severity), count)) }
        }
    }
}

fn network(host: &HostSummary) -> Markup {
    let (received, sent) = (host.figures.rx_bytes_per_second, host.figures.tx_bytes_per_second);
    show::known(received.or(sent).map(|_| {
        html! {
            span.flow {
                span { abbr title="Received" { "↓" } (show::rate(received)) }
                span { abbr title="Sent" { "↑" } (show::rate(sent)) }
            }
        }
    }))
}

fn uptime(host: &HostSummary) -> Markup {
    show::known(host.figures.uptime_seconds.map(figures::duration))
}
