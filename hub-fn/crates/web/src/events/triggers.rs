//! Triggers.

use cairn_core::{automation::triggers::Trigger, platform::Json, routes};
use cairn_model::ApiResult;
use maud::{Markup, html};
use serde_json::json;

use crate::kit::{Page, View, form, show};

pub async fn page(page: Page) -> ApiResult<View> {
    let Json(triggers) = page.fetch(routes::LIST_TRIGGERS, page.query(&[])?).await?;
    let rows = html! { @for trigger in &triggers.items { (row(&page, trigger)) } };
    let table = show::table("Triggers", &["Ref", "Description", "Payload", ""], rows);
    let body = html! { (super::tabs(&page)) (page.live_list("triggers", table, triggers.next)) };
    let add = page.add("Add a trigger", routes::CREATE_TRIGGER, "trigger").primary();
    Ok(View { title: "Events".into(), actions: html! { (add) }, body, dialogs: dialogs(), ..View::default() })
}

fn row(page: &Page, trigger: &Trigger) -> Markup {
    let name = &trigger.name;
    html! {
        tr {
            th scope="row" {
                a href=(page.href(&format!("/events?trigger_type={name}"))) { (name) }
                @if trigger.built_in { " " (show::badges(["built in"])) }
            }
            td.words { (show::known(trigger.description.as_ref())) }
            td.words {
                @match &trigger.payload_schema {
                    Some(schema) => details { summary { "Schema" } pre { (format!("{:#}", json!(schema))) } },
                    None => span.quiet { @if name.is_of_alerts() { "The alert" } @else { "Any" } },
                }
            }
            td { div.actions.end {
                @if !trigger.built_in {
                    (page.action("Raise", routes::RAISE_EVENT).dialog("raise", format!("Raise {name}"), "Raise")
                        .values(json!({"trigger_type": name, "payload": {}})).then(page.href("/events")))
                    (page.action("Delete", routes::DELETE_TRIGGER).on(name)
                        .confirm(format!("Delete {name}?"), "Its events stay, and new ones are refused."))
                    (page.action("Edit", routes::EDIT_TRIGGER).on(name)
                        .dialog("trigger", format!("Edit {name}"), "Save").values(json!(trigger)))
                }
            } }
        }
    }
}

fn dialogs() -> Markup {
    html! {
        (form::dialog("trigger", html! {
            (form::when("method=POST", html! { (form::text("Ref", "ref").required().hint("Such as ci.deployed.")) }))
            (form::text("Description", "description").clearable())
            (form::json("Schema of the payload", "payload_schema").clearable().hint("A JSON Schema. Empty allows any."))
        }))
        (form::dialog("raise", html! {
            p.quiet { "The rules that match will act on it, as on any event." }
            (form::text("Trigger", "trigger_type").required())
            (form::json("Payload", "payload"))
        }))
    }
}
