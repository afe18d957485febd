//! What a handler gives back.

use axum::{
    http::{HeaderValue, StatusCode, header},
    response::{IntoResponse, Response},
};
use cairn_model::ApiError;
use schemars::{JsonSchema, Schema, SchemaGenerator};
use serde::Serialize;

use super::Json;

pub trait Output: Send + 'static {
    fn respond(self) -> Response;
    fn shape(schemas: &mut SchemaGenerator) -> OutputShape;
}

pub struct OutputShape {
    pub status: StatusCode,
    /// The media type and its schema.
    pub content: Option<(&'static str, Schema)>,
}

pub struct Created<T>(pub T);

/// What was stored, and anything that whoever stored it should know.
#[derive(Serialize, JsonSchema)]
#[schemars(rename = "Saved{T}", extend("additionalProperties" = true))]
pub struct Saved<T> {
    #[serde(flatten)]
    pub item: T,
    /// Why it may do less than was meant, such as that no host has its tag yet.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub remark: Option<String>,
}

pub struct NoContent;

/// An output, and `Set-Cookie` values to send with it.
pub struct WithCookies<O>(pub O, pub Vec<String>);

pub fn json_response(status: StatusCode, body: &impl Serialize) -> Response {
    match serde_json::to_vec(body) {
        Ok(bytes) => (status, [(header::CONTENT_TYPE, "application/json")], bytes).into_response(),
        Err(error) => ApiError::internal(error).into_response(),
    }
}

impl<T: Serialize + JsonSchema + Send + 'static> Output for Json<T> {
    fn respond(self) -> Response {
        json_response(StatusCode::OK, &self.0)
    }

    fn shape(schemas: &mut SchemaGenerator) -> OutputShape {
        OutputShape { status: StatusCode::OK, content: Some(("application/json", schemas.subschema_for::<T>())) }
    }
}

impl<T: Serialize + JsonSchema + Send + 'static> Output for Created<T> {
    fn respond(self) -> Response {
        json_response(StatusCode::CREATED, &self.0)
    }

    fn shape(schemas: &mut SchemaGenerator) -> OutputShape {
        OutputShape { status: StatusCode::CREATED, ..<Json<T> as Output>::shape(schemas) }
    }
}

impl Output for NoContent {
    fn respond(self) -> Response {
        StatusCode::NO_CONTENT.into_response()
    }

    fn shape(_: &mut SchemaGenerator) -> OutputShape {
        OutputShape { status: StatusCode::NO_CONTENT, content: None }
    }
}

impl<O> WithCookies<O> {
    pub fn respond_with(self, respond: impl FnOnce(O) -> Response) -> Response {
        let mut response = respond(self.0);
        for cookie in self.1.into_iter().filter_map(|cookie| HeaderValue::try_from(cookie).ok()) {
            response.headers_mut().append(header::SET_COOKIE, cookie);
        }
        response
    }
}

impl<O: Output> Output for WithCookies<O> {
    fn respond(self) -> Response {
        self.respond_with(O::respond)
    }

    fn shape(schemas: &mut SchemaGenerator) -> OutputShape {
        O::shape(schemas)
    }
}
