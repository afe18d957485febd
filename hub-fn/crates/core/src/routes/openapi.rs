//! The OpenAPI file, made from the route table and the handlers' types.

use cairn_model::Guard;
use cairn_protocol::error::ErrorBody;
use schemars::{Schema, SchemaGenerator, generate::SchemaSettings, transform::RecursiveTransform};
use serde_json::{Map, Value, json};

use super::Route;
use crate::platform::{access::users::login::COOKIE, api::InputShape};

const INPUT_FOLDER: &str = "/inputs";

pub fn document() -> Value {
    // What the hub reads and what it writes differ in which fields are required, so each has its own schemas.
    let settings = |folder: &'static str| SchemaSettings::draft2020_12().with(|s| s.definitions_path = folder.into());
    let mut inputs =
        settings(INPUT_FOLDER).for_deserialize().with_transform(RecursiveTransform(spell_out_format)).into_generator();
    let mut outputs = settings("/components/schemas").for_serialize().into_generator();
    let mut paths = Map::new();
    for route in super::all() {
        let operations = paths.entry(&route.path).or_insert(json!({}));
        operations[route.method.as_str().to_lowercase()] = operation(&route, &mut inputs, &mut outputs);
    }
    let refusal = json!({
        "description": "Refused. 429 and 503 come with Retry-After.",
        "content": {"application/json": {"schema": outputs.subschema_for::<ErrorBody>()}},
    });
    let mut schemas = outputs.take_definitions(true);
    schemas.extend(inputs.take_definitions(true).into_iter().map(|(name, schema)| (format!("In.{name}"), schema)));
    let mut document = json!({
        "openapi": "3.1.0",
        "info": {"title": "Cairn", "version": crate::VERSION, "license": {"name": "MIT OR Apache-2.0"}},
        "paths": paths,
        "components": {
            "schemas": schemas,
            "responses": {"Refusal": refusal},
            "securitySchemes": {
                "token": {"type": "http", "scheme": "bearer"},
                "login": {"type": "apiKey", "in": "cookie", "name": COOKIE},
            },
        },
    });
    point_at_inputs(&mut document);
    document
}

fn operation(route: &Route, inputs: &mut SchemaGenerator, outputs: &mut SchemaGenerator) -> Value {
    let words =
        route.path.split(|c: char| !c.is_ascii_alphanumeric()).filter(|word| !matches!(*word, "" | "api" | "v1"));
    let words: Vec<&str> = words.collect();
    let output = (route.output)(outputs);
    let mut success = json!({"description": output.status.canonical_reason()});
    if let Some((media_type, schema)) = output.content {
        success["content"] = json!({media_type: {"schema": schema}});
    }
    let refusal = json!({"$ref": "#/components/responses/Refusal"});
    let mut operation = json!({
        "operationId": format!("{}_{}", route.method.as_str().to_lowercase(), words.join("_")),
        "summary": route.summary,
        "description": format!("Needs {}.", route.guard.describe()),
        "tags": words.first().into_iter().collect::<Vec<_>>(),
        "security": match route.guard {
            Guard::Public => json!([]),
            Guard::Login | Guard::AdminLogin => json!([{"login": []}]),
            Guard::HostToken => json!([{"token": []}]),
            _ => json!([{"token": []}, {"login": []}]),
        },
        "responses": {output.status.as_str(): success, "4XX": refusal, "503": refusal},
    });
    let mut parameters = Vec::new();
    if route.path.contains("{id}") {
        let id = json!({"type": "string", "pattern": "^[A-Za-z0-9_.~-]+$"});
        parameters.push(json!({"name": "id", "in": "path", "required": true, "schema": id}));
    }
    match (route.input)(inputs) {
        InputShape::Nothing => {}
        InputShape::Body(schema) => {
            // No body counts as `{}`.
            let name = schema.get("$ref").and_then(Value::as_str).and_then(|target| target.rsplit('/').next());
            let body = name.and_then(|name| inputs.definitions().get(name)).unwrap_or(schema.as_value());
            let required = ["required", "oneOf"].iter().any(|keyword| body.get(keyword).is_some());
            operation["requestBody"] =
                json!({"required": required, "content": {"application/json": {"schema": schema}}})
        }
        InputShape::Query(schema) => parameters.extend(query_parameters(&schema)),
    }
    if !parameters.is_empty() {
        operation["parameters"] = parameters.into();
    }
    operation
}

/// JSON Schema lets a tool ignore `format`, so the bounds that one implies are spelled out.
fn spell_out_format(schema: &mut Schema) {
    let (minimum, maximum) = match schema.get("format").and_then(Value::as_str) {
        Some("uint32") => (0, u32::MAX.into()),
        Some("uint64" | "uint") => (0, u64::MAX),
        Some("int32") => (i32::MIN.into(), i32::MAX.unsigned_abs().into()),
        Some("int64") => (i64::MIN, i64::MAX.unsigned_abs()),
        Some("date-time") => {
            schema.insert("minLength".into(), "2026-01-31T12:00:00Z".len().into());
            return;
        }
        _ => return,
    };
    schema.ensure_object().entry("minimum").or_insert(minimum.into());
    schema.ensure_object().entry("maximum").or_insert(maximum.into());
}

/// The parameters of a query type. Null is removed from each schema, since a parameter is either given or absent.
fn query_parameters(query: &Schema) -> impl Iterator<Item = Value> {
    query.get("properties").and_then(Value::as_object).into_iter().flatten().map(|(name, property)| {
        let mut schema = property.pointer("/anyOf/0").unwrap_or(property).clone();
        if let Some(only_type) = schema.pointer("/type/0").cloned() {
            schema["type"] = only_type;
        }
        let description = property["description"].as_str().unwrap_or_default();
        let mut parameter = json!({"name": name, "in": "query", "description": description, "schema": schema});
        if query.get("required").and_then(Value::as_array).is_some_and(|names| names.contains(&json!(name))) {
            parameter["required"] = true.into();
        }
        parameter
    })
}

fn point_at_inputs(value: &mut Value) {
    match value {
        Value::String(text) => {
            if let Some(name) = text.strip_prefix(&format!("#{INPUT_FOLDER}/")) {
                *text = format!("#/components/schemas/In.{name}");
            }
        }
        Value::Array(items) => items.iter_mut().for_each(point_at_inputs),
        Value::Object(fields) => fields.values_mut().for_each(point_at_inputs),
        _ => {}
    }
}
