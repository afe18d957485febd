//! What a handler takes: nothing, a JSON body, or a query string.

use cairn_model::{ApiError, ApiResult, spelling};
use schemars::{JsonSchema, Schema, SchemaGenerator};
use serde::de::DeserializeOwned;

use super::body;

pub trait Input: Sized + Send + 'static {
    fn parse(query: &str, body: &[u8]) -> ApiResult<Self>;
    fn shape(schemas: &mut SchemaGenerator) -> InputShape;
}

pub enum InputShape {
    Nothing,
    Body(Schema),
    /// An object, whose properties are the parameters.
    Query(Schema),
}

/// A JSON body, as input or as output.
pub struct Json<T>(pub T);

pub struct Query<T>(pub T);

impl Input for () {
    fn parse(_: &str, _: &[u8]) -> ApiResult<Self> {
        Ok(())
    }

    fn shape(_: &mut SchemaGenerator) -> InputShape {
        InputShape::Nothing
    }
}

impl<T: DeserializeOwned + JsonSchema + Send + 'static> Input for Json<T> {
    fn parse(_: &str, bytes: &[u8]) -> ApiResult<Self> {
        body::parse_json(bytes).map(Self)
    }

    fn shape(schemas: &mut SchemaGenerator) -> InputShape {
        InputShape::Body(schemas.subschema_for::<T>())
    }
}

impl<T: DeserializeOwned + JsonSchema + Send + 'static> Input for Query<T> {
    fn parse(query: &str, _: &[u8]) -> ApiResult<Self> {
        let pairs = serde_urlencoded::Deserializer::new(form_urlencoded::parse(query.as_bytes()));
        let parsed = serde_path_to_error::deserialize(pairs);
        parsed.map(Self).map_err(|error| ApiError::invalid(spelling::with_hint(format!("in the query, {error}"))))
    }

    fn shape(schemas: &mut SchemaGenerator) -> InputShape {
        InputShape::Query(T::json_schema(schemas))
    }
}
