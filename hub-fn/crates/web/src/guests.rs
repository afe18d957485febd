//! One guest that reports for itself, and the table of such guests that a customer's and a host's pages have.

use cairn_core::{
    monitor::guest_list::{Choice, GuestDetail, GuestView},
    platform::{Json, Limit, Query},
    routes,
    telemetry::{guests::issues::Issue, history::query::Chart},
};
use cairn_model::{ApiResult, GuestId, figures, host::status::Status};
use cairn_protocol::{Timestamp, guest::App, series::Metric};
use maud::{Markup, Render, html};

use crate::kit::{
    Page, View,
    show::{self, Tone, known},
};

/// Each costs a request. The rest are a link away.
const GUESTS_SHOWN: u32 = 50;
const TREND_STEP_SECONDS: i64 = 900;

pub async fn one(page: Page) -> ApiResult<View> {
    let Json(guest) = page.fetch(routes::SHOW_GUEST, ()).await?;
    let Json(chart) = page.fetch(routes::GUEST_METRICS, ()).await?;
    let (view, now) = (&guest.view, page.call.now);
    let issues = html! { @for issue in &guest.issues { tr { (issue_cells(&page, issue)) } } };
    let body = html! {
        div #guest data-live {
            p.line {
                (show::status(view.status))
                @match view.last_seen_at {
                    Some(at) => span { "seen " (show::ago(at, now)) },
                    None => span { "it has a key, and has never reported" },
                }
                @if let Some(version) = &view.controller_version { span.quiet.clip { "controller " (version) } }
                span { "on " (page.host_link(&view.host)) }
                @if !view.customer.is_default() {
                    a href=(page.href(&format!("/customers/{}", view.customer))) { (view.customer) }
                }
                @if !guest.has_key { (show::state(Tone::Warning, "it has no key until it is made anew")) }
            }
            @if view.last_seen_at.is_some() { div.panel.old[view.status != Status::Up] { (facts(view, &chart)) } }
            h2 { "Apps" }
            div.old[view.status != Status::Up] { (app_table(&page, &guest)) }
            h2 { "Issues" }
            (show::table_or("It has reported no issues in the last 30 days.", "Issues", &ISSUE_HEADINGS, issues))
        }
    };
    Ok(View { title: view.id.to_string(), body, is_timed: true, ..View::default() })
}

/// The guests of a customer or a host that report for themselves. Where none does, it takes no room.
pub async fn section(page: &Page, choice: Choice) -> ApiResult<Markup> {
    let of_customer = choice.customer.as_ref().map(|customer| format!("customer={customer}"));
    let whose = choice.host.as_ref().map(|host| format!("host={host}")).or(of_customer).unwrap_or_default();
    let choice = Choice { limit: Some(Limit::clamped(GUESTS_SHOWN)), ..choice };
    let Json(mut guests) = page.fetch(routes::LIST_GUESTS, Query(choice)).await?;
    guests.items.retain(|guest| guest.last_seen_at.is_some());
    Ok(html! {
        @if !guests.items.is_empty() || guests.next.is_some() {
            div.between {
                h2 { "Guests' own reports" }
                span.actions {
                    @if guests.next.is_some() { a href=(page.href(&format!("/apps/guests?{whose}"))) { "All of them" } }
                    a href=(page.href(&format!("/apps?{whose}"))) { "Apps" }
                    a href=(page.href(&format!("/apps/issues?{whose}"))) { "Issues" }
                }
            }
            (table(page, &guests.items))
        }
    })
}

pub fn table(page: &Page, guests: &[GuestView]) -> Markup {
    let rows = html! {
        @for guest in guests {
            tr.old[guest.status != Status::Up] {
                th.clip scope="row" { (link(page, &guest.id)) }
                td { (show::status(guest.status)) }
                td { (known(guest.last_seen_at.map(|at| show::ago(at, page.call.now)))) }
                td.clip { (known(guest.controller_version.as_ref())) }
                td { (show::meter(guest.cpu.as_ref().and_then(|cpu| cpu.used_pct))) }
                td { (show::meter(guest.memory.as_ref().and_then(|memory| memory.used_pct()))) }
                td { (known(guest.app_count)) } td { (guest.issue_count) }
            }
        }
    };
    let headings = ["Guest", "Status", "Seen", "Controller", "CPU", "Memory", "Apps", "Issues"];
    show::table_or("No guest has a key of its own.", "Guests' own reports", &headings, rows)
}

pub fn link(page: &Page, id: &GuestId) -> Markup {
    html! { a href=(page.href(&format!("/guests/{id}"))) title=(id) { (id) } }
}

fn facts(guest: &GuestView, chart: &Chart) -> Markup {
    let (cpu, memory) = (guest.cpu.clone().unwrap_or_default(), guest.memory.clone().unwrap_or_default());
    let size = memory.used_bytes.zip(memory.total_bytes);
    let countries = guest.allowed_countries.as_ref().map(|codes| match codes.as_slice() {
        [] => html! { "All" },
        codes => show::badges(codes),
    });
    show::facts(&[
        (
            "CPU",
            html! { (show::meter(cpu.used_pct)) @if let Some(cores) = cpu.cores { small { "of " (cores) " CPU" } } },
        ),
        ("CPU over the last day", trend(chart, Metric::CpuUsed.name(), "CPU")),
        (
            "Memory",
            html! {
                (show::meter(memory.used_pct()))
                @if let Some((used, total)) = size { small { (figures::bytes(used)) " of " (figures::bytes(total)) } }
            },
        ),
        ("Memory over the last day", trend(chart, Metric::MemoryUsed.name(), "Memory")),
        ("Countries that it allows", known(countries)),
    ])
}

/// The peak of each quarter of an hour.
fn trend(chart: &Chart, series: &str, name: &str) -> Markup {
    let step_of = |at: Timestamp| usize::try_from(at.seconds_since(chart.from) / TREND_STEP_SECONDS).unwrap_or(0);
    let mut steps: Vec<Option<u8>> = vec![None; step_of(chart.to)];
    let last = steps.len().saturating_sub(1);
    for (at, peak) in chart.at.iter().zip(chart.series.get(series).iter().flat_map(|series| &series.max)) {
        if let Some(step) = steps.get_mut(step_of(*at).min(last)) {
            *step = peak.map(|peak| peak.round() as u8).max(*step);
        }
    }
    known(steps.iter().any(Option::is_some).then(|| show::trend(&steps, &format!("{name} over the last day"))))
}

fn app_table(page: &Page, guest: &GuestDetail) -> Markup {
    let metrics = |app: &App| show::badges(app.metrics.iter().flatten().map(|(name, value)| format!("{name} {value}")));
    let rows = html! {
        @for app in guest.apps.iter().flatten() {
            tr {
                th.clip scope="row" { (filter_link(page, "/apps", &app.name, &app.name)) }
                td.clip { (show::run_state(app.state.as_deref())) } td.clip { (known(app.version.as_ref())) }
                td { (show::percent(app.cpu_pct)) } td { (show::bytes(app.memory_bytes)) } td.words { (metrics(app)) }
            }
        }
    };
    let empty = if guest.apps.is_some() { "It has no apps." } else { "It has not said which apps it has." };
    show::table_or(empty, "Apps", &["App", "State", "Version", "CPU", "Memory", "Metrics"], rows)
}

pub const ISSUE_HEADINGS: [&str; 6] = ["Latest message", "App", "Level", "Count", "Last seen", "First seen"];

pub fn issue_cells(page: &Page, issue: &Issue) -> Markup {
    let tone = if issue.level.starts_with("warn") { Tone::Warning } else { Tone::Bad };
    html! {
        th.words scope="row" { code { (issue.message) } }
        td.clip { (known(issue.app.as_ref().map(|app| filter_link(page, "/apps/issues", app, app)))) }
        td.clip { (show::state(tone, &issue.level)) } td { (issue.count) }
        @for at in [issue.last_seen_at, issue.first_seen_at] { td { (show::ago(at, page.call.now)) } }
    }
}

/// To one of the lists, for this app alone.
pub fn filter_link(page: &Page, path: &str, app: &str, text: impl Render) -> Markup {
    let query = form_urlencoded::Serializer::new(String::new()).append_pair("app", app).finish();
    html! { a href=(page.href(&format!("{path}?{query}"))) { (text) } }
}
