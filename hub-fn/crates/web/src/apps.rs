//! The fleet's apps, their issues, the guests that report them, and the config that those are given.

use cairn_core::{
    platform::{Json, customers::Document},
    routes,
    workflows::customers::CustomerView,
};
use cairn_model::{ApiResult, Guard, host::status::Status};
use maud::{Markup, html};
use serde_json::json;

use crate::{
    guests,
    kit::{
        Page, View, form,
        show::{self, known},
    },
};

/// Each with the route that it shows.
const TABS: [(&str, &str, Guard); 4] = [
    ("Apps", "/apps", routes::LIST_APPS.guard),
    ("Issues", "/apps/issues", routes::LIST_ISSUES.guard),
    ("Guests", "/apps/guests", routes::LIST_GUESTS.guard),
    ("Default config", "/apps/config", routes::SHOW_GUEST_DEFAULTS.guard),
];
const CONSEQUENCE: &str = "Each guest whose config this changes is made anew. One that has data waits for a signature.";

pub async fn list(page: Page) -> ApiResult<View> {
    let Json(apps) = page.fetch(routes::LIST_APPS, page.query(&[])?).await?;
    let rows = html! {
        @for app in &apps.items {
            tr.old[app.guest_status != Status::Up] {
                th.clip scope="row" { (guests::filter_link(&page, "/apps", &app.name, &app.name)) }
                td.clip { (guests::link(&page, &app.guest)) }
                td.clip { (show::run_state(app.state.as_deref())) } td.clip { (known(app.version.as_ref())) }
                td { (show::percent(app.cpu_pct)) } td { (show::bytes(app.memory_bytes)) }
                td { @if app.issue_count == 0 { "0" } @else { (guests::filter_link(&page, "/apps/issues", &app.name, app.issue_count)) } }
                td { (known(app.reported_at.map(|at| show::ago(at, page.call.now)))) }
            }
        }
    };
    let headings = ["App", "Guest", "State", "Version", "CPU", "Memory", "Issues", "Reported"];
    Ok(listing(&page, show::table_or("No guest reports such an app.", "Apps", &headings, rows), apps.next))
}

pub async fn issues(page: Page) -> ApiResult<View> {
    let Json(issues) = page.fetch(routes::LIST_ISSUES, page.query(&[])?).await?;
    let rows = html! {
        @for it in &issues.items { tr { (guests::issue_cells(&page, &it.issue)) td.clip { (guests::link(&page, &it.guest)) } } }
    };
    let headings = [&guests::ISSUE_HEADINGS[..], &["Guest"]].concat();
    Ok(listing(&page, show::table_or("No guest reports such an issue.", "Issues", &headings, rows), issues.next))
}

pub async fn of_guests(page: Page) -> ApiResult<View> {
    let Json(found) = page.fetch(routes::LIST_GUESTS, page.query(&[("limit", "50")])?).await?;
    Ok(listing(&page, guests::table(&page, &found.items), found.next))
}

pub async fn defaults(page: Page) -> ApiResult<View> {
    let Json(defaults) = page.fetch(routes::SHOW_GUEST_DEFAULTS, ()).await?;
    let edit = page.action("Edit", routes::SET_GUEST_DEFAULTS).dialog("config", "The default config", "Save");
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
    if !page.may(routes::CUSTOMER_GUEST_CONFIG) {
        return Ok(html! {});
    }
    let Json(merged) = page.fetch(routes::CUSTOMER_GUEST_CONFIG, ()).await?;
    let (what, nothing) = match page.call.caller.reach.only() {
        Some(_) => ("This customer's part", "This customer's part is empty."),
        None => (
            "The defaults, with this customer's part merged over them",
            "Neither the defaults nor this customer's part has anything.",
        ),
    };
    let edit = page.action("Edit its part", routes::EDIT_CUSTOMER).on(&customer.id);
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
    let field = form::json("Config (JSON)", "config").required();
    form::dialog("config", html! { (field.hint(CONSEQUENCE)) })
}

fn listing(page: &Page, table: Markup, next: Option<String>) -> View {
    let body = html! {
        (tabs(page))
        (form::text_filters(page, &[("app", "App"), ("customer", "Customer's id"), ("host", "Host's id")]))
        (page.live_list("apps", table, next))
    };
    View { title: "Apps".into(), body, is_timed: true, ..View::default() }
}

fn tabs(page: &Page) -> Markup {
    page.tabs("App pages", &TABS)
}

fn document(config: &Document) -> Markup {
    html! { div.copyable { pre tabindex="0" { (format!("{:#}", json!(config))) } } }
}
