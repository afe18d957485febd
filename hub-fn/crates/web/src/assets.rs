//! The style sheet and the scripts, built into the binary.

use std::sync::LazyLock;

use axum::{
    extract::Path,
    http::header,
    response::{IntoResponse, Response},
};
use cairn_model::ApiError;
use sha2::{Digest, Sha256};

macro_rules! files {
    ($($name:literal)*) => { &[$(($name, include_str!(concat!("../assets/", $name)))),*] };
}

const FILES: &[(&str, &str)] = files!(
    "style.css" "icon.svg" "app.js" "api.js" "forms.js" "fields.js" "live.js" "news.js" "format.js" "charts.js" "plot.js"
    "commands.js" "editor.js" "tree.js" "upload.js"
);

/// It is in their paths, so a browser can keep them for good and still never use an old one.
static VERSION: LazyLock<String> = LazyLock::new(|| {
    hex::encode(&FILES.iter().fold(Sha256::new(), |digest, (_, text)| digest.chain_update(text)).finalize()[..6])
});

pub fn path(name: &str) -> String {
    format!("/assets/{}/{name}", *VERSION)
}

pub async fn serve(Path((version, name)): Path<(String, String)>) -> Response {
    let Some((_, text)) = FILES.iter().find(|(known, _)| *known == name) else {
        return ApiError::not_found("file").into_response();
    };
    let media_type = match name.rsplit('.').next() {
        Some("css") => "text/css; charset=utf-8",
        Some("svg") => "image/svg+xml",
        _ => "text/javascript; charset=utf-8",
    };
    // During an upgrade, one version's page can ask another version for its files.
    let caching = if version == *VERSION { "public, max-age=31536000, immutable" } else { "no-store" };
    ([(header::CONTENT_TYPE, media_type), (header::CACHE_CONTROL, caching)], *text).into_response()
}
