//! Checks payloads against JSON Schemas, with nothing fetched and a bound on the work.

use boon::{CompileError, Compiler, SchemaIndex, Schemas, SchemeUrlLoader, ValidationError};
use cairn_model::{ApiError, ApiResult};
use serde_json::{Map, Value};

use crate::monitor::notify::text::plain;

const MAX_BYTES: usize = 16 << 10;
/// These three count a part again for each `$ref` that leads to it.
const MAX_VALUES: usize = 2000;
const MAX_DEPTH: usize = 48;
const MAX_PATTERNS: usize = 32;
/// At worst, each value of a schema is tried on each value of a payload.
const MAX_PAIRS: usize = 1_000_000;
const LOCATION: &str = "cairn://trigger/schema";

pub async fn check(schema: Map<String, Value>) -> ApiResult<()> {
    let outcome = tokio::task::spawn_blocking(|| compile(schema.into()).map(drop)).await.map_err(ApiError::internal)?;
    outcome.map_err(|fault| ApiError::invalid(format!("payload_schema: {fault}")))
}

pub async fn check_payload(schema: Map<String, Value>, payload: Value) -> ApiResult<()> {
    let outcome =
        tokio::task::spawn_blocking(move || fit(schema.into(), &payload)).await.map_err(ApiError::internal)?;
    outcome.map_err(|fault| ApiError::invalid(format!("the payload does not fit the trigger's schema: {fault}")))
}

fn fit(schema: Value, payload: &Value) -> Result<(), String> {
    let (schemas, index, size) = compile(schema)?;
    if size * count(payload) > MAX_PAIRS {
        return Err(format!("a schema of this size checks at most {} values", MAX_PAIRS / size));
    }
    schemas.validate(payload, index).map_err(|error| first_cause(&error))
}

fn first_cause(error: &ValidationError) -> String {
    match error.causes.first() {
        Some(cause) => first_cause(cause),
        None => plain(&format!("at payload{}, {}", error.instance_location, error.kind), 300),
    }
}

fn compile(schema: Value) -> Result<(Schemas, SchemaIndex, usize), String> {
    if schema.to_string().len() > MAX_BYTES {
        return Err("it is over the limit of 16 KiB".into());
    }
    let mut size = Size::default();
    size.add(&schema, &schema, 0)?;
    let (mut schemas, mut compiler) = (Schemas::new(), Compiler::new());
    // The default loader reads files. This one knows no scheme at all.
    compiler.use_loader(Box::new(SchemeUrlLoader::new()));
    let explain = |error: CompileError| plain(&format!("{error:#}").replace(LOCATION, "it"), 400);
    compiler.add_resource(LOCATION, schema).map_err(explain)?;
    let index = compiler.compile(LOCATION, &mut schemas).map_err(explain)?;
    Ok((schemas, index, size.values))
}

/// The size of a schema with each `$ref` written out.
#[derive(Default)]
struct Size {
    values: usize,
    patterns: usize,
}

impl Size {
    fn add(&mut self, root: &Value, part: &Value, depth: usize) -> Result<(), String> {
        self.values += 1;
        self.patterns +=
            usize::from(part["pattern"].is_string()) + part["patternProperties"].as_object().map_or(0, Map::len);
        if depth > MAX_DEPTH {
            return Err(format!("it refers to itself, or is nested deeper than {MAX_DEPTH}"));
        }
        if self.values > MAX_VALUES || self.patterns > MAX_PATTERNS {
            return Err(format!(
                "with each $ref written out, the limits are {MAX_VALUES} values and {MAX_PATTERNS} patterns"
            ));
        }
        // Each of these could make a reference lead somewhere other than where it was counted.
        let id = if root["$schema"].as_str().is_some_and(|draft| draft.contains("draft-04")) { "id" } else { "$id" };
        let inner = [id, "$schema"].into_iter().filter(|_| depth > 0);
        if let Some(keyword) = inner.chain(["$dynamicRef", "$recursiveRef"]).find(|keyword| part[*keyword].is_string())
        {
            return Err(format!("{keyword} is not supported there"));
        }
        if let Some(target) = part["$ref"].as_str() {
            let pointer = target.strip_prefix('#').filter(|pointer| !pointer.contains('%') && !pointer.is_empty());
            let found = pointer.and_then(|pointer| root.pointer(pointer));
            self.add(root, found.ok_or("a $ref must name a part of this schema, as in #/$defs/name")?, depth + 1)?;
        }
        children(part).try_for_each(|child| self.add(root, child, depth + 1))
    }
}

fn children(value: &Value) -> impl Iterator<Item = &Value> {
    value.as_array().into_iter().flatten().chain(value.as_object().into_iter().flat_map(Map::values))
}

fn count(value: &Value) -> usize {
    1 + children(value).map(count).sum::<usize>()
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn a_schema_reads_no_file() {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, r#"{"$schema": "https://json-schema.org/draft/2020-12/schema"}"#).unwrap();
        for keyword in ["$ref", "$schema"] {
            assert!(compile(json!({keyword: format!("file://{}", file.path().display())})).is_err(), "{keyword}");
        }
    }

    #[test]
    fn work_that_could_grow_without_bound_is_refused() {
        let twice = |n: usize| json!({"allOf": vec![json!({"$ref": format!("#/$defs/{}", n + 1)}); 2]});
        let doubling: Map<_, _> =
            (0..12).map(|n| (n.to_string(), twice(n))).chain([("12".into(), json!({}))]).collect();
        for (schema, words) in [
            (json!({"$defs": doubling}), "2000 values"),
            (json!({"items": {"$ref": "#/items"}}), "refers to itself"),
            (json!({"items": {"$dynamicRef": "#a"}}), "$dynamicRef"),
            (json!({"items": {"$id": "other"}}), "$id"),
            (json!({"allOf": vec![json!({"pattern": "a"}); 33]}), "32 patterns"),
            (json!({"enum": vec![0; 1000]}), "at most 998 values"),
        ] {
            let fault = fit(schema, &json!(vec![0; 1000])).unwrap_err();
            assert!(fault.contains(words), "{fault}");
        }
    }

    #[test]
    fn a_misfit_is_named_by_its_place() {
        let schema = json!({"properties": {"n": {"$ref": "#/$defs/n"}}, "$defs": {"n": {"type": "integer"}}});
        assert_eq!(fit(schema.clone(), &json!({"n": 1})), Ok(()));
        assert_eq!(fit(schema, &json!({"n": "1"})).unwrap_err(), "at payload/n, want integer, but got string");
    }
}
