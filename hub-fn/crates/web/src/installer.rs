//! What a new host downloads: a script, and through it the agent. These need no login, and hold no secret.

use std::sync::Arc;

use axum::{
    extract::{Path, State},
    http::{header, request::Parts},
    response::{IntoResponse, Response},
};
use cairn_core::{
    control::updates::installers,
    platform::{
        Hub, Query,
        api::{Input, Output},
    },
    routes,
};
use cairn_model::{ApiError, ApiResult};
use cairn_protocol::release::File;

use crate::install::hub_url;

pub async fn for_sh(State(hub): State<Arc<Hub>>, parts: Parts) -> ApiResult<Response> {
    script(include_str!("../../../../scripts/install.sh"), hub, &parts).await
}

pub async fn for_powershell(State(hub): State<Arc<Hub>>, parts: Parts) -> ApiResult<Response> {
    script(include_str!("../../../../scripts/install.ps1"), hub, &parts).await
}

pub async fn binary(State(hub): State<Arc<Hub>>, Path(sha256): Path<String>, parts: Parts) -> ApiResult<Response> {
    let start = Query::parse(parts.uri.query().unwrap_or_default(), &[])?;
    installers::content(&hub, &sha256, start).await.map(Output::respond)
}

/// Neither a `BaseUrl` nor a target can hold a quote, and the scripts have both in single quotes.
async fn script(template: &str, hub: Arc<Hub>, parts: &Parts) -> ApiResult<Response> {
    let call = routes::begin(hub, parts);
    let url = hub_url(&call).ok_or_else(|| ApiError::invalid("the Host header is not an address"))?;
    let line = |File { target, sha256, size_bytes }: &File| format!("{target} {sha256} {size_bytes}");
    let binaries: Vec<_> = installers::offered(&call.hub).await?.iter().map(line).collect();
    let text = template
        .replace("@HUB_URL@", &url.to_string())
        .replace("@INSECURE@", &url.is_exposed().to_string())
        .replace("@BINARIES@", &binaries.join("\n"));
    Ok(([(header::CONTENT_TYPE, "text/plain; charset=utf-8")], text).into_response())
}
