//! Geo rules: the Cloudflare token, each domain's rule, and the way out of a lock-out.

use cairn_core::{
    automation::geo::view::{HoldView, Overview, RuleView, Status},
    platform::Json,
    routes,
    workflows::customers::CustomerView,
};
use cairn_model::{ApiError, ApiResult};
use maud::{Markup, html};
use serde_json::json;

use crate::kit::{
    Page, View, form,
    show::{self, Tone},
};

const REMOVAL: &str = "Visitors from every country get in, whatever guests report, until you lift the hold.";

pub async fn page(page: Page) -> ApiResult<View> {
    let Json(geo) = page.fetch(routes::SHOW_GEO, ()).await?;
    let Json(rules) = page.fetch(routes::LIST_GEO_RULES, page.query(&[("limit", "50")])?).await?;
    let connection = match geo.connected_at {
        Some(at) => html! { "The token was given " (show::ago(at, page.call.now)) },
        None => show::state(Tone::Neutral, "No token"),
    };
    let body = html! {
        div #geo data-live {
            @if let Some(hold) = &geo.hold { (held(hold)) }
            div.panel { (show::facts(&[("Cloudflare", connection), ("API", show::known(geo.base_url.as_ref()))])) }
            (table(&page, &rules.items, "No customer has a geo rule. Turn one on from the customer's page."))
            (page.pager(rules.next.as_deref()))
        }
    };
    let token = html! {
        (form::text("API token", "token").typed("password").required()
            .hint("With the permissions Zone Read and Zone WAF Edit. It is tried, encrypted, and never shown again."))
    };
    let dialogs = form::dialog("cloudflare", token);
    Ok(View { title: "Geo rules".into(), actions: actions(&page, &geo), body, dialogs, is_timed: true })
}

/// For a customer's page, which must also have the [`dialog`], and is worth showing without this part.
pub async fn of_customer(page: &Page, customer: &CustomerView) -> Markup {
    let failure = |error: ApiError| html! { h2 { "Geo rule" } p.error { (show::sentence(&error.message)) } };
    section(page, customer).await.unwrap_or_else(failure)
}

async fn section(page: &Page, customer: &CustomerView) -> ApiResult<Markup> {
    let Json(geo) = page.fetch(routes::SHOW_CUSTOMER_GEO, ()).await?;
    let (id, verb) = (&customer.id, if geo.domain.is_some() { "Change the domain" } else { "Turn on" });
    let domain = geo.domain.as_ref().map(ToString::to_string).or(customer.domain.as_ref().map(ToString::to_string));
    Ok(html! {
        div.between {
            h2 { "Geo rule" }
            div.actions {
                (page.action(verb, routes::TURN_ON_GEO).on(id)
                    .dialog("geo-domain", format!("The geo rule of {}", customer.name), "Save")
                    .values(json!({"domain": domain})))
                @if geo.domain.is_some() {
                    (page.action("Turn off", routes::TURN_OFF_GEO).on(id)
                        .confirm("Turn the geo rule off?", "The next sweep removes it from Cloudflare."))
                } @else if geo.rules.is_empty() && geo.hold.as_ref().is_some_and(|hold| !hold.is_fleet_wide) {
                    (page.action("Lift", routes::LIFT_CUSTOMER_GEO).on(id))
                }
            }
        }
        @if let Some(hold) = &geo.hold { (held(hold)) }
        (table(page, &geo.rules, "It is off, so the countries that its guests report block nobody."))
    })
}

pub fn dialog() -> Markup {
    let hint = "Visitors to it, and to every name below it, are blocked unless the guests allow their country.";
    form::dialog("geo-domain", html! { (form::text("Domain", "domain").required().hint(hint)) })
}

fn actions(page: &Page, geo: &Overview) -> Markup {
    let give = if geo.connected_at.is_some() { "Replace the token" } else { "Connect Cloudflare" };
    html! {
        (page.action(give, routes::CONNECT_CLOUDFLARE).dialog("cloudflare", give, "Save"))
        @if geo.connected_at.is_some() {
            (page.action("Disconnect", routes::DISCONNECT_CLOUDFLARE)
                .confirm("Forget the Cloudflare token?", "This is refused while any rule is in place."))
        }
        (page.action("Remove all", routes::HOLD_FLEET_GEO).confirm("Remove every customer's geo rule?", REMOVAL))
        @if geo.hold.is_some() {
            (page.action("Lift the hold", routes::LIFT_FLEET_GEO)
                .confirm("Lift the hold?", "The next sweep puts the rules back, but for customers with their own hold."))
        }
    }
}

fn held(hold: &HoldView) -> Markup {
    html! {
        p.notice.warning {
            strong { (hold.by) " removed all" @if hold.is_fleet_wide { ", for every customer," } }
            " at " (show::at(hold.at)) ". No rule is made until that is lifted."
        }
    }
}

fn table(page: &Page, rules: &[RuleView], empty: &str) -> Markup {
    let rows = html! {
        @for rule in rules {
            tr {
                th.words scope="row" { (rule.domain) @if !rule.is_on { " " span.quiet { "(turned off)" } } }
                td { a href=(page.href(&format!("/customers/{}", rule.customer))) { (rule.customer) } }
                td.words {
                    (show::state(tone(rule.status), show::word(&rule.status)))
                    @if let Some(error) = &rule.error { div { (show::sentence(error)) } }
                    @if let Some(at) = rule.retry_at { div.quiet { "Next try: " (show::ago(at, page.call.now)) } }
                }
                td.words { (countries(rule.applied_countries.iter())) }
                td.words {
                    @for wish in &rule.guests {
                        div { span.quiet { (wish.guest) ": " } (show::known(wish.countries.as_ref().map(countries))) }
                    }
                    @if rule.guests.is_empty() { span.quiet { "None has said" } }
                }
                td { (show::known(rule.checked_at.map(|at| show::ago(at, page.call.now)))) }
                td { div.actions.end {
                    @if rule.status != Status::Held {
                        (page.action("Remove all", routes::HOLD_CUSTOMER_GEO).on(&rule.customer)
                            .confirm(format!("Remove the geo rule of {}?", rule.customer), REMOVAL))
                    }
                    @if rule.hold.as_ref().is_some_and(|hold| !hold.is_fleet_wide) {
                        (page.action("Lift", routes::LIFT_CUSTOMER_GEO).on(&rule.customer)
                            .confirm("Lift the hold?", "The next sweep blocks every country that no guest allows."))
                    }
                } }
            }
        }
    };
    let headings = ["Domain", "Customer", "Status", "Let in", "Guests allow", "Checked", ""];
    show::table_or(empty, "Geo rules", &headings, rows)
}

fn countries(codes: impl IntoIterator<Item = impl ToString>) -> Markup {
    let codes: Vec<String> = codes.into_iter().map(|code| code.to_string()).collect();
    html! { @if codes.is_empty() { "Everyone" } @else { (codes.join(" ")) } }
}

fn tone(status: Status) -> Tone {
    match status {
        Status::Enforced => Tone::Good,
        Status::Open | Status::Pending => Tone::Neutral,
        Status::Held | Status::NotConnected => Tone::Warning,
        Status::Failing => Tone::Bad,
    }
}
