//! What every page shares: the frame, the headers, and the way in.

use std::sync::Arc;

use axum::{
    extract::{FromRequestParts, RawPathParams, State},
    http::{StatusCode, header, request::Parts},
    response::{Html, IntoResponse, Redirect, Response},
    routing::{MethodRouter, get},
};
use cairn_core::{
    platform::{
        Call, Hub,
        access::{self, Use},
    },
    routes,
};
use cairn_model::{ApiError, ApiResult, Guard, Identity};
use cairn_protocol::text::escaped_document;
use maud::{DOCTYPE, Markup, html};

use super::{Page, form, health, show};
use crate::assets;

const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; \
    form-action 'self'; base-uri 'none'; frame-ancestors 'none'";

/// Each has the guard of the route that it shows.
const SECTIONS: &[(&str, &str, Guard)] = &[
    ("Fleet", "/", routes::FLEET_STATE.guard),
    ("Alerts", "/alerts", routes::LIST_ALERTS.guard),
    ("Events", "/events", routes::LIST_EVENTS.guard),
    ("Ops", "/ops", routes::LIST_OPS.guard),
    ("Storage", "/storage", routes::LIST_STORAGE.guard),
    ("Customers", "/customers", routes::LIST_CUSTOMERS.guard),
    ("Apps", "/apps", routes::LIST_APPS.guard),
    ("Geo", "/geo", routes::SHOW_GEO.guard),
    ("Updates", "/updates", routes::LIST_AGENTS.guard),
    ("Channels", "/channels", routes::LIST_CHANNELS.guard),
    ("Tokens", "/tokens", routes::LIST_TOKENS.guard),
    ("Users", "/users", routes::LIST_USERS.guard),
    ("Settings", "/settings", routes::SHOW_SETTINGS.guard),
    ("Audit", "/audit", routes::LIST_AUDIT.guard),
];

#[derive(Default)]
pub struct View {
    pub title: String,
    /// Beside the title.
    pub actions: Markup,
    pub body: Markup,
    /// They lie outside the live parts, so that a refresh never touches what is being typed.
    pub dialogs: Markup,
    /// Whether it is brought up to date as time passes, and not only after a change.
    pub is_timed: bool,
}

/// A page for someone who is logged in.
pub fn page<F: Future<Output = ApiResult<View>> + Send + 'static>(render: fn(Page) -> F) -> MethodRouter<Arc<Hub>> {
    get(move |State(hub): State<Arc<Hub>>, mut parts: Parts| async move {
        let params = RawPathParams::from_request_parts(&mut parts, &()).await.ok();
        let id = params.iter().flatten().next().map(|(_, id)| id.to_owned()).unwrap_or_default();
        let uri = parts.uri.clone();
        let show = |call: Call| async move {
            let page = Page::new(Call { id, ..call }, &uri);
            let (status, view) = match render(page.clone()).await {
                Ok(view) => (StatusCode::OK, view),
                Err(error) if error.status.is_server_error() => (error.status, refusal(&page, &error)),
                Err(error) => return Err(error),
            };
            Ok(frame_with(&page, status, &health::notices(&page).await, view))
        };
        behind_login(hub, &parts, show).await
    })
}

/// Sends anyone who is not logged in to the login form.
pub async fn behind_login<F: Future<Output = ApiResult<Response>>>(
    hub: Arc<Hub>,
    parts: &Parts,
    render: impl FnOnce(Call) -> F,
) -> Response {
    let mut call = routes::begin(hub, parts);
    let outcome = async {
        call.caller = access::authenticate(&call, Use::Trial).await?;
        Guard::Login.check(&call.caller)?;
        render(call.clone()).await
    };
    match outcome.await {
        Ok(response) => response,
        Err(ApiError { status: StatusCode::UNAUTHORIZED, .. }) => {
            let wanted =
                parts.uri.path_and_query().map(|it| it.as_str()).filter(|it| parts.method.is_safe() && *it != "/");
            let next = wanted.map(|wanted| {
                format!("?next={}", String::from_iter(form_urlencoded::byte_serialize(wanted.as_bytes())))
            });
            redirect(&call, &format!("/login{}", next.unwrap_or_default()))
        }
        Err(error) => failure(&Page::new(call, &parts.uri), &error),
    }
}

pub fn not_found(hub: Arc<Hub>, parts: &Parts) -> Response {
    failure(&Page::new(routes::begin(hub, parts), &parts.uri), &ApiError::not_found("page"))
}

fn failure(page: &Page, error: &ApiError) -> Response {
    frame(page, error.status, refusal(page, error))
}

fn refusal(page: &Page, error: &ApiError) -> View {
    let body = html! {
        p.error role="alert" { (show::sentence(&error.message)) }
        p { a href=(page.href("/")) { "Back to the fleet" } }
    };
    View { title: "That did not work".into(), body, ..View::default() }
}

pub fn redirect(call: &Call, path: &str) -> Response {
    Redirect::to(&format!("{}{path}", call.hub.base_path())).into_response()
}

pub fn frame(page: &Page, status: StatusCode, view: View) -> Response {
    frame_with(page, status, &Markup::default(), view)
}

fn frame_with(page: &Page, status: StatusCode, health: &Markup, view: View) -> Response {
    let asset = |name| page.href(&assets::path(name));
    let user = match &page.call.caller.identity {
        Identity::User { name, role, .. } => Some((name, show::word(role))),
        _ => None,
    };
    let document = html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                title { (view.title) " · Cairn" }
                link rel="icon" href=(asset("icon.svg"));
                link rel="stylesheet" href=(asset("style.css"));
                script type="module" src=(asset("app.js")) {}
            }
            body data-base=(page.href("")) data-now=(page.call.now) data-timed[view.is_timed]
                data-ticket=[view.is_timed.then(|| super::news::ticket(page)).flatten()] {
                header {
                    a.skip href="#main" { "Skip to the content" }
                    a.brand href=(page.href("/")) { img src=(asset("icon.svg")) alt="" width="22" height="22"; "Cairn" }
                    @if let Some((name, _)) = &user {
                        (sections(page))
                        form.user method="post" action=(page.href("/logout")) {
                            span.quiet { (name) } button.plain { "Log out" }
                        }
                    }
                }
                main #main .narrow[user.is_none()] tabindex="-1" {
                    @if page.call.hub.options.is_demo {
                        p.notice {
                            strong { "Simulated fleet." }
                            " These hosts and their figures are made up, for trying Cairn out."
                        }
                    }
                    div #health data-live { (health) }
                    p #outdated .notice.warning role="status" hidden {}
                    div #heading .heading data-live { h1 { (view.title) } div.actions { (view.actions) } }
                    @if let Some((_, role)) = user.as_ref().filter(|_| page.has_disabled_controls()) {
                        p #hint .quiet {
                            "Some controls are disabled, as your role is " (role) ". An admin can change that."
                        }
                    }
                    (view.body)
                }
                @if user.is_some() { (view.dialogs) (form::shared_dialogs()) }
                p #toast role="status" {}
            }
        }
    };
    let headers = [(header::CONTENT_SECURITY_POLICY, POLICY), (header::REFERRER_POLICY, "same-origin")];
    // Every page ends here, so no template needs to think of control or bidirectional characters.
    (status, headers, Html(escaped_document(&document.into_string()))).into_response()
}

fn sections(page: &Page) -> Markup {
    let is_here = |path: &str| match path {
        "/" => page.path == "/" || page.path.starts_with("/hosts/"),
        "/events" => ["/events", "/executions", "/keys"].iter().any(|path| page.path.starts_with(path)),
        "/apps" => page.path.starts_with(path) || page.path.starts_with("/guests/"),
        _ => page.path.starts_with(path),
    };
    html! {
        nav.tabs aria-label="Sections" {
            @for (name, path, guard) in SECTIONS.iter().copied() {
                @if page.passes(guard) {
                    a href=(page.href(path)) aria-current=[is_here(path).then_some("page")] { (name) }
                }
            }
        }
    }
}
