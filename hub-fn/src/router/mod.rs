//! The one router, which `cairn serve` and `cairn-lambda` both serve.

mod compress;
mod observe;

use std::sync::Arc;

use axum::{
    Router,
    extract::{Request, State},
    http::{StatusCode, request::Parts},
    middleware,
    response::{IntoResponse, Response},
    routing::{MethodFilter, on},
};
use cairn_core::{platform::Hub, routes};
use cairn_model::ApiError;

pub fn router(hub: Arc<Hub>) -> Router {
    let mut router = cairn_web::router();
    for route in routes::all() {
        let Ok(method) = MethodFilter::try_from(route.method.clone()) else { continue };
        let path = route.path.clone();
        let route = Arc::new(route);
        let handler =
            move |State(hub): State<Arc<Hub>>, request: Request| async move { route.serve(hub, request).await };
        router = router.route(&path, on(method, handler));
    }
    let wrong_method =
        ApiError::new(StatusCode::METHOD_NOT_ALLOWED, "method_not_allowed", "this route has no such method");
    router
        .method_not_allowed_fallback(async move || wrong_method)
        .fallback(nowhere)
        .layer(middleware::from_fn(compress::compress))
        .layer(middleware::from_fn_with_state(hub.clone(), observe::observe))
        .with_state(hub)
}

async fn nowhere(State(hub): State<Arc<Hub>>, parts: Parts) -> Response {
    if parts.uri.path().starts_with("/api/") || !parts.method.is_safe() {
        return ApiError::not_found("route").into_response();
    }
    cairn_web::not_found(hub, &parts)
}
