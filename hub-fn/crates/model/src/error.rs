//! The API's errors: a status, a stable code, and a message that names the cause.

use axum::{
    http::{HeaderValue, StatusCode, header},
    response::{IntoResponse, Response},
};
use cairn_protocol::error::{ErrorBody, ErrorDetail};
use cairn_store::StoreError;
use serde_json::json;

pub type ApiResult<T> = Result<T, ApiError>;

#[derive(Clone, Debug, thiserror::Error)]
#[error("{message}")]
pub struct ApiError {
    pub status: StatusCode,
    pub code: &'static str,
    pub message: String,
    retry_after_seconds: Option<u64>,
}

impl ApiError {
    pub fn new(status: StatusCode, code: &'static str, message: impl Into<String>) -> Self {
        Self { status, code, message: message.into(), retry_after_seconds: None }
    }

    pub fn invalid(message: impl Into<String>) -> Self {
        Self::new(StatusCode::BAD_REQUEST, "invalid_request", message)
    }

    pub fn unauthorized(code: &'static str, message: impl Into<String>) -> Self {
        Self::new(StatusCode::UNAUTHORIZED, code, message)
    }

    pub fn forbidden(code: &'static str, message: impl Into<String>) -> Self {
        Self::new(StatusCode::FORBIDDEN, code, message)
    }

    pub fn insufficient(message: impl Into<String>) -> Self {
        Self::forbidden("insufficient_permissions", message)
    }

    /// A 404, which reads the same whether the thing is absent or hidden from the caller.
    pub fn not_found(what: &str) -> Self {
        Self::new(StatusCode::NOT_FOUND, "not_found", format!("there is no such {what}"))
    }

    /// Adds a [hint](crate::spelling::hint) to the message.
    #[must_use]
    pub fn hinting(self, hint: &str) -> Self {
        Self { message: self.message + hint, ..self }
    }

    pub fn conflict(code: &'static str, message: impl Into<String>) -> Self {
        Self::new(StatusCode::CONFLICT, code, message)
    }

    pub fn limit_exceeded(message: impl Into<String>) -> Self {
        Self::conflict("limit_exceeded", message)
    }

    pub fn too_large(message: impl Into<String>) -> Self {
        Self::new(StatusCode::PAYLOAD_TOO_LARGE, "limit_exceeded", message)
    }

    pub fn rate_limited(what: &str, seconds: u64) -> Self {
        let message = format!("too many {what}; try again in {seconds} s");
        Self { retry_after_seconds: Some(seconds), ..Self::new(StatusCode::TOO_MANY_REQUESTS, "rate_limited", message) }
    }

    pub fn busy() -> Self {
        let message = "the hub is busy with other large requests";
        Self { retry_after_seconds: Some(5), ..Self::new(StatusCode::SERVICE_UNAVAILABLE, "busy", message) }
    }

    pub fn internal(cause: impl std::fmt::Display) -> Self {
        tracing::error!(%cause, "internal error");
        Self::new(StatusCode::INTERNAL_SERVER_ERROR, "internal", "the hub failed; its log has the cause")
    }
}

impl From<StoreError> for ApiError {
    /// A store failure is always a 503, so that an agent retries and does not conclude that its token or host is gone.
    fn from(error: StoreError) -> Self {
        tracing::error!(%error, "store failure");
        let (code, message) = match error {
            StoreError::Corrupt { .. } => {
                ("store_corrupt", "an object in the hub's store is damaged; its log names it")
            }
            StoreError::Full(_) => ("store_unavailable", "the hub's store is full, so it can take nothing new"),
            _ => ("store_unavailable", "the hub cannot use its store just now; try again, or run `cairn doctor`"),
        };
        Self { retry_after_seconds: Some(5), ..Self::new(StatusCode::SERVICE_UNAVAILABLE, code, message) }
    }
}

impl IntoResponse for ApiError {
    fn into_response(self) -> Response {
        let body = ErrorBody { error: ErrorDetail { code: self.code.into(), message: self.message } };
        let mut response =
            (self.status, [(header::CONTENT_TYPE, "application/json")], json!(body).to_string()).into_response();
        if let Some(seconds) = self.retry_after_seconds {
            response.headers_mut().insert(header::RETRY_AFTER, seconds.into());
        }
        if self.status == StatusCode::UNAUTHORIZED {
            response.headers_mut().insert(header::WWW_AUTHENTICATE, HeaderValue::from_static("Bearer"));
        }
        response
    }
}
