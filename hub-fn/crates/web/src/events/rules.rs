//! The rules for events.

use cairn_core::{
    automation::{
        automations::{Action, Automation},
        trigger_api,
        triggers::Trigger,
    },
    monitor::notify::api::ChannelView,
    platform::{Json, Paging, Query},
    routes,
};
use cairn_model::ApiResult;
use maud::{Markup, html};
use serde_json::{Value, json};

use crate::kit::{
    Page, View,
    form::{self, when},
    show::{self, Tone},
};

pub async fn page(page: Page) -> ApiResult<View> {
    let Json(rules) = page.fetch(routes::LIST_AUTOMATIONS, page.query(&[])?).await?;
    let all = Query(trigger_api::Filter::everything());
    let Json(triggers) = page.fetch(routes::LIST_TRIGGERS, all).await?;
    let mut channels = Vec::new();
    if page.may(routes::LIST_CHANNELS) {
        channels = page.fetch(routes::LIST_CHANNELS, Query(Paging::default())).await?.0.items;
    }
    let rows = html! { @for rule in &rules.items { (row(&page, rule, &channels)) } };
    let empty = "No rules yet. A rule tells a channel, or runs an action on hosts, when an event matches it.";
    let table = show::table_or(empty, "Rules", &["Name", "When", "Then", ""], rows);
    let body = html! { (super::tabs(&page)) (page.live_list("rules", table, rules.next)) };
    let start = json!({"trigger_type": "core.alert.raised", "action": {"customers": ["default"]}});
    let add = page.add("Add a rule", routes::CREATE_AUTOMATION, "event-rule").primary().values(start);
    let dialogs = dialog(&triggers.items, &channels);
    Ok(View { title: "Events".into(), actions: html! { (add) }, body, dialogs, ..View::default() })
}

fn row(page: &Page, rule: &Automation, channels: &[ChannelView]) -> Markup {
    html! {
        tr {
            th.words scope="row" {
                a href=(page.href(&format!("/events?rule_id={}", rule.id))) { (rule.name) }
                @if !rule.enabled { " " (show::state(Tone::Neutral, "off")) }
            }
            td.words {
                (rule.trigger_type)
                @if let Some(params) = &rule.trigger_params { small { code { (json!(params)) } } }
                @for each in &rule.conditions {
                    small { (each.path) " " (show::word(&each.op)) " " code { (each.value) } }
                }
            }
            td.words {
                @if let Some(notify) = &rule.notify {
                    @match channels.iter().find(|channel| channel.id == notify.channel) {
                        Some(channel) => { "Tell " (channel.name) },
                        None => (show::state(Tone::Warning, "its channel has been deleted")),
                    }
                }
                @if let Some(action) = &rule.action { (describe(page, action)) }
            }
            td { div.actions.end {
                (page.action("Delete", routes::DELETE_AUTOMATION).on(&rule.id)
                    .confirm(format!("Delete {}?", rule.name), "Executions that it has made already are not cancelled."))
                (page.action("Edit", routes::EDIT_AUTOMATION).on(&rule.id)
                    .dialog("event-rule", "Edit the rule", "Save").values(values(rule)))
            } }
        }
    }
}

fn describe(page: &Page, action: &Action) -> Markup {
    html! {
        "Run " code { (action.name) } " on "
        @if let Some(host) = &action.host { (page.host_link(host)) }
        @else {
            @if let Some(tag) = &action.tag { (page.tag_links(std::slice::from_ref(tag))) } @else { "the alert's host" }
            small { "Customers: " (show::reach(&action.customers)) }
        }
        @if !action.keys.is_empty() { small { "Keys: " (show::badges(action.keys.iter().map(ToString::to_string))) } }
    }
}

fn values(rule: &Automation) -> Value {
    let mut values = json!(rule);
    values["does"] = json!(match &rule.action {
        None => "notify",
        Some(action) if action.host.is_some() => "host",
        Some(action) if action.tag.is_some() => "tag",
        Some(_) => "alert",
    });
    values
}

fn dialog(triggers: &[Trigger], channels: &[ChannelView]) -> Markup {
    let triggers = html! { @for trigger in triggers { option value=(trigger.name) { (trigger.name) } } };
    let channels = html! { @for channel in channels { option value=(channel.id) { (channel.name) } } };
    let responses = html! {
        (form::options(&[
            ("notify", "Tell a channel"),
            ("host", "Run an action on a host"),
            ("tag", "Run an action on the hosts with a tag"),
        ]))
        (form::preset("alert", "Run an action on the alert's host", &json!({"action": {"alert_host": true}})))
    };
    let fields = html! {
        div.pair { (form::text("Name", "name").required()) (form::select("Trigger", "trigger_type", triggers)) }
        (form::json("Parameters for its sensor", "trigger_params").clearable()
            .hint(r#"For core.timer: {"every_seconds": 300}, or {"cron": "0 3 * * *", "timezone": "Europe/Budapest"}."#))
        (form::json("Conditions", "conditions").read_as("items")
            .hint(r#"Such as [{"path": "kind", "op": "equals", "value": "unit_failed"}]. With none, all events match."#))
        (form::select("Then", "does", responses).read_as("unsent"))
        (when("does=notify", html! {
            (form::select("Channel", "notify.channel", channels))
            (form::text("Message", "notify.message").hint("{path} stands for that part of the payload."))
        }))
        (when("does=host", html! { (form::host("Host", "action.host").required()) }))
        (when("does=tag", html! { (form::text("Tag", "action.tag").required()) }))
        (when("does=alert", html! { div hidden { (form::switch("The alert's host", "action.alert_host", true)) } }))
        (when("does=tag alert", html! {
            fieldset.ticks name="action.customers" data-as="ticks" data-clearable data-from="/customers" {
                legend { "Only these customers' hosts (none ticked means all)" }
            }
        }))
        (when("does=host tag alert", html! {
            div.pair {
                (form::text("Action", "action.name").required().hint("As the agent's config names it."))
                (form::list("Keys that it may read", "action.keys"))
            }
            (form::json("Fixed parameters", "action.parameters").hint(r#"Such as {"service": "web"}."#))
            (form::json("Parameters from the payload", "action.parameters_from")
                .hint(r#"Such as {"unit": "subject"}."#))
        }))
        (form::number("Most times a minute", "max_per_minute").value(60))
        (form::switch("Enabled", "enabled", true))
        (form::allow_unmatched())
    };
    form::dialog("event-rule", fields)
}
