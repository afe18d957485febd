//! Answers that are not JSON.

use axum::{
    http::{StatusCode, header},
    response::{IntoResponse, Response},
};
use schemars::SchemaGenerator;

use super::{Output, OutputShape};

/// Prometheus's text format.
pub struct Exposition(pub String);

pub struct CsvFile {
    /// The file's name. It must have only characters that need no quoting in a header.
    pub name: String,
    pub bytes: Vec<u8>,
}

fn shape(media_type: &'static str, schemas: &mut SchemaGenerator) -> OutputShape {
    OutputShape { status: StatusCode::OK, content: Some((media_type, schemas.subschema_for::<String>())) }
}

impl Output for Exposition {
    fn respond(self) -> Response {
        ([(header::CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")], self.0).into_response()
    }

    fn shape(schemas: &mut SchemaGenerator) -> OutputShape {
        shape("text/plain", schemas)
    }
}

impl Output for CsvFile {
    fn respond(self) -> Response {
        let download = [(header::CONTENT_DISPOSITION, format!("attachment; filename=\"{}\"", self.name))];
        (download, [(header::CONTENT_TYPE, "text/csv; charset=utf-8")], self.bytes).into_response()
    }

    fn shape(schemas: &mut SchemaGenerator) -> OutputShape {
        shape("text/csv", schemas)
    }
}
