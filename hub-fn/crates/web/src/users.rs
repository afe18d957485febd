//! The people who can log in, and the credentials that each has made.

use cairn_core::{platform::Json, routes};
use cairn_model::ApiResult;
use maud::html;
use serde_json::json;

use crate::kit::{Page, View, form, show};

const ROLES: [(&str, &str); 3] = [
    ("viewer", "Viewer: sees, and changes nothing"),
    ("operator", "Operator: also hosts and alerts"),
    ("admin", "Admin: everything"),
];

pub async fn page(page: Page) -> ApiResult<View> {
    let Json(users) = page.fetch(routes::LIST_USERS, page.query(&[])?).await?;
    let rows = html! {
        @for user in &users.items {
            @let name = &user.username;
            tr {
                @let href = page.href(&format!("/users/{name}"));
                th scope="row" { a href=(href) { (name) } }
                td { (show::word(&user.role)) } td { (show::reach(&user.customers)) }
                td { (show::known(user.last_login_at.map(|at| show::ago(at, page.call.now)))) }
                td { div.actions.end {
                    (page.action("Edit", routes::EDIT_USER).on(name).dialog("user", format!("Edit {name}"), "Save")
                        .values(json!(user)))
                    a.button href=(href) { "Delete…" }
                } }
            }
        }
    };
    let fields = html! {
        (form::when("method=POST", html! {
            (form::text("User name", "username").required())
            (form::text("Password", "password").typed("password").required())
        }))
        (form::when("method=PATCH", html! {
            (form::text("New password", "password").typed("password").hint("Leave it empty to keep theirs."))
        }))
        (form::select("Role", "role", form::options(&ROLES)))
        (form::customer_limit())
    };
    let table = show::table("Users", &["Name", "Role", "Customers", "Last login", ""], rows);
    let body = page.live_list("users", table, users.next);
    let add = page.add("Add a user", routes::CREATE_USER, "user").primary();
    Ok(View {
        title: "Users".into(),
        actions: html! { (add) },
        body,
        dialogs: form::dialog("user", fields),
        ..View::default()
    })
}

pub async fn one(page: Page) -> ApiResult<View> {
    let Json(user) = page.fetch(routes::SHOW_USER, ()).await?;
    let Json(made) = page.fetch(routes::LIST_USER_CREDENTIALS, ()).await?;
    let name = &user.username;
    let rows = html! {
        @for credential in &made.items {
            tr {
                th.words scope="row" { code { (credential.id) } " " (credential.name) }
                td { (show::word(&credential.kind)) }
                td { (show::known(credential.customer.as_ref().map(|id| id.as_str()))) }
            }
        }
    };
    let body = html! {
        h2 { "Credentials that " (name) " made" }
        p.quiet { "Deleting the user revokes these, and whatever uses one is then refused. Hosts keep their own tokens." }
        (show::table_or("None that still work.", "Credentials", &["Credential", "Kind", "Customer"], rows))
    };
    let delete = |label, query: &str, consequence| {
        let action = page.action(label, routes::DELETE_USER).on(format!("{name}{query}"));
        action.confirm(format!("Delete {name}?"), consequence).then(page.href("/users"))
    };
    let actions = html! {
        (delete("Delete", "", "They are logged out at once, and the credentials on this page are revoked."))
        @if !made.items.is_empty() {
            (delete(
                "Delete, and keep the credentials",
                "?keep_credentials=true",
                "They are logged out at once, but can go on using any credential on this page that they have a copy of.",
            ))
        }
    };
    Ok(View { title: name.to_string(), actions, body, ..View::default() })
}
