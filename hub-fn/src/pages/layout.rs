//! What every page shares: the frame, the headers, and the way in.

use std::sync::Arc;

use axum::{
    http::{StatusCode, header, request::Parts},
    response::{Html, IntoResponse, Redirect, Response},
};
use maud::{DOCTYPE, Markup, html};

use crate::{
    access::{self, Guard, Identity, Use},
    api::{ApiError, ApiResult, Call},
    hub::Hub,
    router,
};

const POLICY: &str = "default-src 'none'; style-src 'self'; img-src data:; form-action 'self'; frame-ancestors 'none'";

pub fn page(call: &Call, status: StatusCode, title: &str, content: Markup) -> Response {
    let base = call.hub.base_path();
    let document = html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                title { (title) " · Cairn" }
                link rel="icon" href="data:,";
                link rel="stylesheet" href={ (base) "/style.css" };
            }
            body {
                header {
                    a.brand href={ (base) "/" } { "Cairn" }
                    @if let Identity::User { name, .. } = &call.caller.identity {
                        form method="post" action={ (base) "/logout" } { span.quiet { (name) } " " button { "Log out" } }
                    }
                }
                main { h1 { (title) } (content) }
            }
        }
    };
    (status, [(header::CONTENT_SECURITY_POLICY, POLICY)], Html(document.into_string())).into_response()
}

pub fn redirect(call: &Call, path: &str) -> Response {
    Redirect::to(&format!("{}{path}", call.hub.base_path())).into_response()
}

/// Renders a page for someone who is logged in, and sends anyone else to the login form.
pub async fn behind_login<F: Future<Output = ApiResult<Response>>>(
    hub: Arc<Hub>,
    parts: &Parts,
    render: impl FnOnce(Call) -> F,
) -> Response {
    let mut call = router::begin(hub, parts);
    let outcome = async {
        call.caller = access::authenticate(&call, Use::Trial).await?;
        Guard::Login.check(&call.caller)?;
        render(call.clone()).await
    };
    match outcome.await {
        Ok(response) => response,
        Err(ApiError { status: StatusCode::UNAUTHORIZED, .. }) => redirect(&call, "/login"),
        Err(error) => {
            page(&call, error.status, "That did not work", html! { p.error role="alert" { (error.message) } })
        }
    }
}
