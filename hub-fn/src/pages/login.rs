//! The login form. It goes through the same handlers as the API.

use std::sync::Arc;

use axum::{
    extract::{Request, State},
    http::{StatusCode, request::Parts},
    response::Response,
};
use maud::html;

use super::layout::{behind_login, page, redirect};
use crate::{
    access::users::login::{self, Credentials},
    api::{ApiError, Call, Json, body},
    hub::Hub,
    router,
};

pub async fn form(State(hub): State<Arc<Hub>>, parts: Parts) -> Response {
    render(&router::begin(hub, &parts), "", None)
}

pub async fn submit(State(hub): State<Arc<Hub>>, request: Request) -> Response {
    let (parts, content) = request.into_parts();
    let call = router::begin(hub, &parts);
    let mut username = String::new();
    let outcome = async {
        let form = body::read(content, None).await?;
        router::check_same_origin(&call)?;
        let credentials: Credentials =
            serde_urlencoded::from_bytes(&form).map_err(|error| ApiError::invalid(error.to_string()))?;
        username.clone_from(&credentials.username);
        login::log_in(call.clone(), Json(credentials)).await
    };
    match outcome.await {
        Ok(logged_in) => logged_in.respond_with(|_| redirect(&call, "/")),
        Err(error) => render(&call, &username, Some(&error)),
    }
}

pub async fn log_out(State(hub): State<Arc<Hub>>, parts: Parts) -> Response {
    let end = async |call: Call| {
        router::check_same_origin(&call)?;
        Ok(login::log_out(call.clone(), ()).await?.respond_with(|_| redirect(&call, "/login")))
    };
    behind_login(hub, &parts, end).await
}

fn render(call: &Call, username: &str, error: Option<&ApiError>) -> Response {
    let content = html! {
        form.login method="post" action={ (call.hub.base_path()) "/login" } {
            @if let Some(error) = error { p.error role="alert" { (error.message) } }
            label { "User name" input name="username" value=(username) autocomplete="username" autocapitalize="none" required autofocus; }
            label { "Password" input name="password" type="password" autocomplete="current-password" required; }
            button { "Log in" }
        }
    };
    page(call, error.map_or(StatusCode::OK, |error| error.status), "Log in", content)
}
