//! The login form. It goes through the same handlers as the API, and needs no script.

use std::sync::Arc;

use axum::{
    extract::{Request, State},
    http::{StatusCode, request::Parts},
    response::Response,
};
use cairn_core::{
    platform::{
        Call, Hub, Json,
        access::users::login::{self, Credentials},
        api::body,
    },
    routes,
};
use cairn_model::ApiError;
use maud::html;

use crate::kit::{
    Page, View,
    layout::{behind_login, frame, redirect},
    show,
};

pub async fn form(State(hub): State<Arc<Hub>>, parts: Parts) -> Response {
    render(&Page::new(routes::begin(hub, &parts), &parts.uri), "", None)
}

pub async fn submit(State(hub): State<Arc<Hub>>, request: Request) -> Response {
    let (parts, content) = request.into_parts();
    let page = Page::new(routes::begin(hub, &parts), &parts.uri);
    let mut username = String::new();
    let outcome = async {
        let (form, _place) = body::read(content, None, &page.call.hub.body_budgets.for_anyone).await?;
        routes::check_same_origin(&page.call)?;
        let credentials: Credentials =
            serde_urlencoded::from_bytes(&form).map_err(|error| ApiError::invalid(error.to_string()))?;
        username.clone_from(&credentials.username);
        login::log_in(page.call.clone(), Json(credentials)).await
    };
    match outcome.await {
        Ok(logged_in) => {
            let next = page.param("next").filter(|next| is_own_path(next));
            logged_in.respond_with(|_| redirect(&page.call, next.unwrap_or("/")))
        }
        Err(error) => render(&page, &username, Some(&error)),
    }
}

/// A browser takes `//host` and `/\host` for another site, and `..` would leave a sub-path.
fn is_own_path(next: &str) -> bool {
    let path = next.split('?').next().unwrap_or_default();
    next.bytes().all(|byte| byte.is_ascii_graphic())
        && path.starts_with('/')
        && !["//", "\\", "/..", "%"].iter().any(|trick| path.contains(trick))
}

pub async fn log_out(State(hub): State<Arc<Hub>>, parts: Parts) -> Response {
    let end = async |call: Call| {
        routes::check_same_origin(&call)?;
        Ok(login::log_out(call.clone(), ()).await?.respond_with(|_| redirect(&call, "/login")))
    };
    behind_login(hub, &parts, end).await
}

fn render(page: &Page, username: &str, error: Option<&ApiError>) -> Response {
    let body = html! {
        form.panel.stack method="post" action=(page.with(&[])) {
            @if let Some(error) = error { p.error role="alert" { (show::sentence(&error.message)) } }
            label.field {
                span { "User name" }
                input name="username" value=(username) autocomplete="username" autocapitalize="none" required
                    autofocus[username.is_empty()];
            }
            label.field {
                span { "Password" }
                input name="password" type="password" autocomplete="current-password" required
                    autofocus[!username.is_empty()];
            }
            button.primary { "Log in" }
        }
    };
    frame(
        page,
        error.map_or(StatusCode::OK, |error| error.status),
        View { title: "Log in".into(), body, ..View::default() },
    )
}
