//! Gives each request an id, a log line, and the headers that every answer carries.

use std::{sync::Arc, time::Instant};

use axum::{
    extract::{MatchedPath, Request, State},
    http::{HeaderValue, header},
    middleware::Next,
    response::Response,
};
use cairn_core::platform::{Hub, waiting::Wait};
use tracing::{Instrument, field};

pub async fn observe(State(hub): State<Arc<Hub>>, request: Request, next: Next) -> Response {
    let request_id = hub.entropy.id();
    // The route's pattern, never the path or the query: people paste secrets into those.
    let route = request.extensions().get::<MatchedPath>().map_or("unmatched", MatchedPath::as_str);
    let span = tracing::error_span!("request", request_id, method = %request.method(), route, caller = field::Empty);
    let started = Instant::now();
    let mut response = next.run(request).instrument(span.clone()).await;
    let millis = u64::try_from(started.elapsed().as_millis()).unwrap_or(u64::MAX);
    // Every agent is always waiting, which is not worth a line each time.
    match response.extensions().get::<Wait>() {
        Some(_) => span.in_scope(|| tracing::debug!("waiting")),
        None => span.in_scope(|| tracing::info!(status = response.status().as_u16(), millis, "answered")),
    }

    let headers = response.headers_mut();
    headers.extend(HeaderValue::try_from(request_id).map(|id| (header::HeaderName::from_static("x-request-id"), id)));
    headers.entry(header::CACHE_CONTROL).or_insert(HeaderValue::from_static("no-store"));
    headers.insert(header::X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
    response
}
