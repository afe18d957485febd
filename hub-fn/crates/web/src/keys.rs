//! Named secrets for actions. No page shows a value.

use cairn_core::{platform::Json, routes};
use cairn_model::ApiResult;
use maud::html;
use serde_json::json;

use crate::{
    events,
    kit::{Page, View, form, show},
};

pub async fn page(page: Page) -> ApiResult<View> {
    let Json(keys) = page.fetch(routes::LIST_ACTION_KEYS, page.query(&[])?).await?;
    let rows = html! {
        @for key in &keys.items {
            @let name = &key.name;
            tr {
                th scope="row" { (name) }
                td.words { (show::known(key.description.as_ref().map(ToString::to_string))) }
                td { (show::ago(key.updated_at, page.call.now)) " by " (key.updated_by.name) }
                td { a href=(page.href(&format!("/audit?target={name}"))) { "Reads and changes" } }
                td { div.actions.end {
                    (page.action("Edit", routes::EDIT_ACTION_KEY).on(name).dialog("key", format!("Edit {name}"), "Save")
                        .values(json!({"description": key.description})))
                    (page.action("Delete", routes::DELETE_ACTION_KEY).on(name)
                        .confirm(format!("Delete {name}?"), "Its value is lost, and actions that read it will fail."))
                } }
            }
        }
    };
    let value = |label| form::text(label, "value").typed("textarea");
    let fields = html! {
        (form::when("method=POST", html! { (form::text("Name", "name").required()) (value("Value")) }))
        (form::when("method=PATCH", html! { (value("New value").hint("Leave it empty to keep the one that it has.")) }))
        (form::text("Description", "description").clearable())
    };
    let empty = "No keys yet. A key is a secret that an action can read while it runs, if its rule names the key.";
    let table = show::table_or(empty, "Keys", &["Name", "Description", "Changed", "Audit", ""], rows);
    let body = html! { (events::tabs(&page)) (page.live_list("keys", table, keys.next)) };
    let add = page.add("Add a key", routes::CREATE_ACTION_KEY, "key").primary();
    Ok(View {
        title: "Keys".into(),
        actions: html! { (add) },
        body,
        dialogs: form::dialog("key", fields),
        ..View::default()
    })
}
