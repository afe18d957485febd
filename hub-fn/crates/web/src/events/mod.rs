//! Events, and what each rule made of them. A payload is untrusted text.

pub mod rules;
pub mod triggers;

use cairn_core::{
    automation::events::{
        Facts, Outcome,
        view::{EventView, MatchView},
    },
    platform::Json,
    routes,
};
use cairn_model::{ApiResult, Guard};
use maud::{Markup, html};

use crate::kit::{
    Page, View, form, search,
    show::{self, Tone},
};

/// Each with the route that it shows.
const TABS: [(&str, &str, Guard); 5] = [
    ("Events", "/events", routes::LIST_EVENTS.guard),
    ("Rules", "/events/rules", routes::LIST_AUTOMATIONS.guard),
    ("Triggers", "/events/triggers", routes::LIST_TRIGGERS.guard),
    ("Executions", "/executions", routes::LIST_EXECUTIONS.guard),
    ("Keys", "/keys", routes::LIST_ACTION_KEYS.guard),
];
const OUTCOMES: [(&str, &str); 5] = [
    ("dispatched", "Dispatched"),
    ("pending", "Pending"),
    ("skipped", "Skipped"),
    ("rate_limited", "Rate limited"),
    ("too_deep", "Too deep"),
];

pub fn tabs(page: &Page) -> Markup {
    page.tabs("Event pages", &TABS)
}

pub async fn list(page: Page) -> ApiResult<View> {
    let events = page.search(routes::LIST_EVENTS, 25).await?;
    let rows = html! { @for event in &events.items { (row(&page, event)) } };
    let empty = "No events here. Sensors and webhooks raise them, and so do the hub's own alerts.";
    let headings = ["Time", "Trigger", "From", "Rules", "Payload"];
    let table = html! {
        (show::table_or(page.if_empty(empty, &events), "Events", &headings, rows))
        (search::extent(&events))
    };
    let body = html! {
        (tabs(&page))
        // Not as one types: a search can read thousands of events.
        form.filters role="search" action=(page.href("/events")) {
            input name="trigger_type" value=[page.param("trigger_type")] placeholder="Trigger" aria-label="Trigger";
            (form::filter(&page, "outcome", "Any outcome", OUTCOMES))
            @if let Some(rule) = page.param("rule_id") { input type="hidden" name="rule_id" value=(rule); }
            button { "Filter" }
            @if page.param("rule_id").is_some() { a.button href=(page.with(&[("rule_id", "")])) { "Of any rule" } }
        }
        (page.live_list("events", table, events.next))
    };
    Ok(View { title: "Events".into(), body, ..View::default() })
}

pub async fn one(page: Page) -> ApiResult<View> {
    let Json(EventView { facts, rules }) = page.fetch(routes::SHOW_EVENT, ()).await?;
    let cause = facts.caused_by.as_ref().map(|id| {
        html! { a href=(page.href(&format!("/events/{id}"))) { "An earlier event" } ", " (facts.depth) " deep" }
    });
    let rows = html! {
        @for rule in &rules {
            tr {
                th.words scope="row" { (rule.name) }
                td { (outcome(rule)) }
                td.words {
                    @if let Some(reason) = &rule.reason { (show::sentence(reason)) }
                    span.badges { @for execution in &rule.executions {
                        @match &execution.id {
                            Some(id) => a.badge href=(page.href(&format!("/executions/{id}"))) { (execution.host) },
                            None => span.badge { (execution.host) },
                        }
                    } }
                }
            }
        }
    };
    let body = html! {
        (tabs(&page))
        (show::facts(&[
            ("Time", show::at(facts.created_at)),
            ("From", source(&page, &facts)),
            ("Idempotency key", show::known(facts.idempotency_key.as_ref())),
            ("Caused by", show::known(cause)),
        ]))
        h2 { "Rules" }
        (show::table_or("No rule matched.", "Rules", &["Rule", "Outcome", "Executions, or why not"], rows))
        h2 { "Payload" }
        pre.text { (format!("{:#}", facts.payload)) }
    };
    Ok(View { title: facts.trigger_type.to_string(), body, ..View::default() })
}

fn row(page: &Page, EventView { facts, rules }: &EventView) -> Markup {
    let summary = facts.host.as_ref().and(facts.payload["summary"].as_str());
    let gist: String = summary.map_or_else(|| facts.payload.to_string(), Into::into).chars().take(200).collect();
    html! {
        tr {
            td { (show::at(facts.created_at)) }
            th scope="row" { a href=(page.href(&format!("/events/{}", facts.id))) { (facts.trigger_type) } }
            td.clip { (source(page, facts)) }
            td.words {
                @for rule in rules { div { (outcome(rule)) " " (rule.name) } }
                @if rules.is_empty() { span.quiet { "None matched" } }
            }
            td.clip title=(gist) { (gist) }
        }
    }
}

fn source(page: &Page, facts: &Facts) -> Markup {
    match &facts.host {
        Some(host) => page.host_link(host),
        None => html! { (facts.source.name) " " span.quiet { (facts.source.kind.replace('_', " ")) } },
    }
}

fn outcome(rule: &MatchView) -> Markup {
    let tone = match rule.outcome {
        Outcome::Dispatched => Tone::Good,
        Outcome::Pending => Tone::Neutral,
        Outcome::Skipped => Tone::Warning,
        Outcome::RateLimited | Outcome::TooDeep => Tone::Bad,
    };
    show::state(tone, show::word(&rule.outcome))
}
