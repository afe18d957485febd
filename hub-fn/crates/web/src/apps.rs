//! The fleet's apps, their issues, the guests that report them, and the config that those are given.

use cairn_core::{
    control::guest_config::api,
    monitor::guest_list::{self, apps},
    platform::{api::Json, customers::Document},
    telemetry::guests::issues::Issue,
    workflows::customers::CustomerView,
};
use cairn_model::{error::ApiResult, host::status::Status};
use maud::{Markup, Render, html};
use serde_json::json;

use crate::{
    guests,
    kit::{
        Page, View, form,
        show::{self, Tone, known},
    },
};

pub const ISSUE_HEADINGS: [&str; 6] = ["Latest message", "App", "Level", "Count", "Last seen", "First seen"];
/// Each with the route that it shows.
const TABS: [(&str, &str, &str); 4] = [
    ("Apps", "/apps", "GET /apps"),
    ("Issues", "/apps/issues", "GET /issues"),
    ("Guests", "/apps/guests", "GET /guests"),
    ("Default config", "/apps/config", "GET /guest-defaults"),
];
const CONSEQUENCE: &str = "Each guest whose config this changes is made anew. One that has data waits for a signature.";

pub async fn list(page: Page) -> ApiResult<View> {
    let Json(apps) = apps::list(page.via("GET /apps")?, page.query(&[])?).await?;
    let rows = html! {
        @for app in &apps.items {
            tr.old[app.guest_status != Status::Up] {
                th.clip scope="row" { (link(&page, "/apps", &app.name, &app.name)) }
                td.clip { (guests::link(&page, &app.guest)) }
                td.clip { (show::run_state(app.state.as_deref())) } td.clip { (known(app.version.as_ref())) }
                td { (show::percent(app.cpu_pct)) } td { (show::bytes(app.memory_bytes)) }
                td { @if app.issue_count == 0 { "0" } @else { (link(&page, "/apps/issues", &app.name, app.issue_count)) } }
                td { (known(app.reported_at.map(|at| show::ago(at, page.call.now)))) }
            }
        }
    };
    let headings = ["App", "Guest", "State", "Version", "CPU", "Memory", "Issues", "Reported"];
    Ok(listing(&page, show::table_or("No guest reports such an app.", "Apps", &headings, rows), apps.next))
}

pub async fn issues(page: Page) -> ApiResult<View> {
    let Json(issues) = apps::issues(page.via("GET /issues")?, page.query(&[])?).await?;
    let rows = html! {
        @for it in &issues.items { tr { (issue_cells(&page, &it.issue)) td.clip { (guests::link(&page, &it.guest)) } } }
    };
    let headings = [&ISSUE_HEADINGS[..], &["Guest"]].concat();
    Ok(listing(&page, show::table_or("No guest reports such an issue.", "Issues", &headings, rows), issues.next))
}

pub async fn of_guests(page: Page) -> ApiResult<View> {
    let Json(found) = guest_list::list(page.via("GET /guests")?, page.query(&[("limit", "50")])?).await?;
    Ok(listing(&page, guests::table(&page, &found.items), found.next))
}

pub async fn defaults(page: Page) -> ApiResult<View> {
    let Json(defaults) = api::defaults(page.via("GET /guest-defaults")?, ()).await?;
    let edit = page.action("Edit", "PUT /guest-defaults").dialog("config", "The default config", "Save");
    let body = html! {
        (tabs(&page))
        div #config data-live {
            p.quiet { "Each customer's config is merged over this, for the guests whose specs ask for a config." }
            (document(&defaults.config))
            div.actions { (edit.values(json!(defaults))) }
        }
    };
    Ok(View { title: "Apps".into(), body, dialogs: config_dialog(), ..View::default() })
}

/// For a customer's page, which also needs [`config_dialog`].
pub async fn config_section(page: &Page, customer: &CustomerView) -> ApiResult<Markup> {
    let Ok(call) = page.via("GET /customers/{id}/guest-config") else { return Ok(html! {}) };
    let Json(merged) = api::of_customer(call, ()).await?;
    let (what, nothing) = match page.call.caller.reach.only() {
        Some(_) => ("This customer's part", "This customer's part is empty."),
        None => (
            "The defaults, with this customer's part merged over them",
            "Neither the defaults nor this customer's part has anything.",
        ),
    };
    let edit = page.action("Edit its part", "PATCH /customers/{id}").on(&customer.id);
    let edit = edit.dialog("config", format!("The config of {}", customer.name), "Save");
    Ok(html! {
        div.between { h2 { "Guests' config" } (edit.values(json!({"config": customer.config}))) }
        @if merged.config.is_empty() { p.empty { (nothing) } } @else {
            // Closed, since it may hold secrets.
            details { summary { (what) } (document(&merged.config)) }
        }
    })
}

pub fn config_dialog() -> Markup {
    let field = form::text("Config (JSON)", "config").typed("textarea").read_as("json").required();
    form::dialog("config", html! { (field.hint(CONSEQUENCE)) })
}

pub fn issue_cells(page: &Page, issue: &Issue) -> Markup {
    let tone = if issue.level.starts_with("warn") { Tone::Warning } else { Tone::Bad };
    html! {
        th.words scope="row" { code { (issue.message) } }
        td.clip { (known(issue.app.as_ref().map(|app| link(page, "/apps/issues", app, app)))) }
        td.clip { (show::state(tone, &issue.level)) } td { (issue.count) }
        @for at in [issue.last_seen_at, issue.first_seen_at] { td { (show::ago(at, page.call.now)) } }
    }
}

/// To one of the lists, for this app alone.
pub fn link(page: &Page, path: &str, app: &str, text: impl Render) -> Markup {
    let query = form_urlencoded::Serializer::new(String::new()).append_pair("app", app).finish();
    html! { a href=(page.href(&format!("{path}?{query}"))) { (text) } }
}

fn listing(page: &Page, table: Markup, next: Option<String>) -> View {
    let body = html! {
        (tabs(page))
        form.filters role="search" action=(page.href(&page.path)) {
            @for (name, label) in [("app", "App"), ("customer", "Customer's id"), ("host", "Host's id")] {
                input name=(name) value=[page.param(name)] placeholder=(label) aria-label=(label);
            }
            button { "Filter" }
        }
        div #apps data-live { (table) (page.pager(next.as_deref())) }
    };
    View { title: "Apps".into(), body, is_timed: true, ..View::default() }
}

fn tabs(page: &Page) -> Markup {
    html! {
        nav.tabs.inner aria-label="App pages" {
            @for (name, path, _) in TABS.into_iter().filter(|(_, _, route)| page.may(route)) {
                a href=(page.href(path)) aria-current=[(page.path == path).then_some("page")] { (name) }
            }
        }
    }
}

fn document(config: &Document) -> Markup {
    html! { div.copyable { pre tabindex="0" { (format!("{:#}", json!(config))) } } }
}
