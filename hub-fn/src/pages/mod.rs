//! The pages. Templates escape by default, and whatever a host reports is untrusted text.

mod fleet;
mod layout;
mod login;

use std::sync::Arc;

use axum::{
    Router,
    http::header,
    routing::{get, post},
};

use crate::hub::Hub;

pub fn router() -> Router<Arc<Hub>> {
    let style = async || ([(header::CONTENT_TYPE, "text/css; charset=utf-8")], include_str!("style.css"));
    Router::new()
        .route("/", get(fleet::page))
        .route("/login", get(login::form).post(login::submit))
        .route("/logout", post(login::log_out))
        .route("/style.css", get(style))
}
