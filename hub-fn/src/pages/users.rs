//! The people who can log in.

use maud::html;
use serde_json::json;

use super::kit::{Page, View, form, show};
use crate::{
    access::users::api,
    api::{ApiResult, Json},
};

const ROLES: [(&str, &str); 3] = [
    ("viewer", "Viewer: sees, and changes nothing"),
    ("operator", "Operator: also hosts and alerts"),
    ("admin", "Admin: everything"),
];

pub async fn page(page: Page) -> ApiResult<View> {
    let Json(users) = api::list(page.via("GET /users")?, page.query(&[])?).await?;
    let rows = html! {
        @for user in &users.items {
            @let name = &user.username;
            tr {
                th scope="row" { (name) } td { (show::word(&user.role)) } td { (show::reach(&user.customers)) }
                td { (show::known(user.last_login_at.map(|at| show::ago(at, page.call.now)))) }
                td { div.actions.end {
                    (page.action("Edit", "PATCH /users/{id}").on(name).dialog("user", format!("Edit {name}"), "Save")
                        .values(json!(user)))
                    (page.action("Delete", "DELETE /users/{id}").on(name)
                        .confirm(
                            format!("Delete {name}?"),
                            "They are logged out at once. The audit log keeps what they did.",
                        ))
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
    let body = html! {
        div #users data-live {
            (show::table("Users", &["Name", "Role", "Customers", "Last login", ""], rows))
            (page.pager(users.next.as_deref()))
        }
    };
    let add = page.action("Add a user", "POST /users").primary().dialog("user", "Add a user", "Add");
    Ok(View {
        title: "Users".into(),
        actions: html! { (add) },
        body,
        dialogs: form::dialog("user", fields),
        ..View::default()
    })
}
