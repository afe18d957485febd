//! A client that was written against a release's OpenAPI file still fits today's.

use std::collections::HashSet;

use cairn_tests::repository;
use serde_json::{Value, json};

use super::read_json;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Way {
    Request,
    Answer,
}

struct Comparison<'a> {
    then: &'a Value,
    now: &'a Value,
    /// Pairs of references being compared, since schemas may contain themselves.
    open: HashSet<(&'a str, &'a str, Way)>,
}

fn members(value: &Value) -> impl Iterator<Item = (&String, &Value)> {
    value.as_object().into_iter().flatten()
}

fn list(value: &Value) -> &[Value] {
    match value {
        Value::Array(items) => items,
        Value::Null => &[],
        one => std::slice::from_ref(one),
    }
}

fn variants(schema: &Value) -> &[Value] {
    list(schema.get("oneOf").or(schema.get("anyOf")).unwrap_or(schema))
}

fn resolve<'a>(document: &'a Value, schema: &'a Value) -> &'a Value {
    schema["$ref"].as_str().map_or(schema, |target| resolve(document, document.pointer(&target[1..]).unwrap()))
}

fn all_within(some: &Value, others: &Value, what: &str) -> Result<(), String> {
    list(some).iter().find(|one| !list(others).contains(one)).map_or(Ok(()), |one| Err(format!("{what} {one}")))
}

impl<'a> Comparison<'a> {
    fn schemas(&mut self, then: &'a Value, now: &'a Value, way: Way) -> Result<(), String> {
        let pair = then["$ref"].as_str().zip(now["$ref"].as_str()).map(|(then, now)| (then, now, way));
        if then.is_null() || pair.is_some_and(|pair| !self.open.insert(pair)) {
            return Ok(());
        }
        let outcome = self.resolved(resolve(self.then, then), resolve(self.now, now), way);
        pair.map(|pair| self.open.remove(&pair));
        outcome
    }

    fn resolved(&mut self, then: &'a Value, now: &'a Value, way: Way) -> Result<(), String> {
        if now.is_null() {
            return Err("is gone".into());
        }
        if variants(then).len() > 1 || variants(now).len() > 1 {
            let mut kept = |old| variants(now).iter().any(|new| self.schemas(old, new, way).is_ok());
            return variants(then).iter().all(&mut kept).then_some(()).ok_or("has lost one of its forms".into());
        }
        if way == Way::Request {
            all_within(&then["type"], &now["type"], "refuses the type")?;
            all_within(&now["required"], &then["required"], "now needs")?;
        } else {
            all_within(&now["type"], &then["type"], "may have the type")?;
            all_within(&then["required"], &now["required"], "may lack")?;
        }
        all_within(&then["enum"], &now["enum"], "has lost the value")?;
        for (name, old) in members(&then["properties"]) {
            self.schemas(old, &now["properties"][name], way).map_err(|why| format!("{name} {why}"))?;
        }
        for (nth, old) in list(&then["allOf"]).iter().enumerate() {
            self.schemas(old, &now["allOf"][nth], way)?;
        }
        ["items", "additionalProperties"].iter().try_for_each(|part| self.schemas(&then[part], &now[part], way))
    }

    fn bodies(&mut self, then: &'a Value, now: &'a Value, way: Way) -> Result<(), String> {
        members(&then["content"])
            .try_for_each(|(media, old)| self.schemas(&old["schema"], &now["content"][media]["schema"], way))
    }

    fn operations(&mut self, then: &'a Value, now: &'a Value) -> Result<(), String> {
        if now.is_null() {
            return Err("is gone".into());
        }
        let twin = |of: &Value, operation: &'a Value| {
            let all = list(&operation["parameters"]);
            all.iter().find(|it| it["name"] == of["name"] && it["in"] == of["in"]).unwrap_or(&Value::Null)
        };
        for old in list(&then["parameters"]) {
            let outcome = self.schemas(&old["schema"], &twin(old, now)["schema"], Way::Request);
            outcome.map_err(|why| format!("{} {why}", old["name"]))?;
        }
        let is_newly_needed = |new: &&Value| new["required"] == true && twin(new, then)["required"] != true;
        if let Some(new) = list(&now["parameters"]).iter().find(is_newly_needed) {
            return Err(format!("now needs {}", new["name"]));
        }
        self.bodies(&then["requestBody"], &now["requestBody"], Way::Request)?;
        members(&then["responses"])
            .try_for_each(|(status, old)| self.bodies(old, &now["responses"][status], Way::Answer))
    }
}

fn breaks(then: &Value, now: &Value) -> Vec<String> {
    let mut comparison = Comparison { then, now, open: HashSet::new() };
    let mut found = Vec::new();
    for (path, methods) in members(&then["paths"]) {
        for (method, old) in members(methods) {
            let outcome = comparison.operations(old, &now["paths"][path][method]);
            found.extend(outcome.err().map(|why| format!("{method} {path}: {why}")));
        }
    }
    found
}

#[test]
fn the_api_takes_and_gives_all_that_it_did() {
    let now = read_json(repository().join("docs/openapi.json"));
    for baseline in super::baselines() {
        assert_eq!(breaks(&read_json(baseline.join("openapi.json")), &now), [""; 0]);
    }
}

#[test]
fn a_break_is_told_from_an_addition() {
    let body = |name| json!({"content": {"json": {"schema": {"$ref": format!("#/schemas/{name}")}}}});
    let schema = json!({"required": ["a"], "properties": {"a": {"type": "string", "enum": ["x"]}, "b": {}}});
    let post = json!({"parameters": [{"name": "q", "schema": {}}], "requestBody": body("In"), "responses": {"200": body("Out")}});
    let then = json!({"paths": {"p": {"post": post}}, "schemas": {"In": schema, "Out": schema}});
    for (place, value, expected) in [
        ("/paths/p", json!({}), Some("is gone")),
        ("/paths/p/post/parameters", json!([]), Some("\"q\" is gone")),
        ("/paths/p/post/parameters/0", json!({"name": "q", "schema": {}, "required": true}), Some("now needs \"q\"")),
        ("/schemas/In/required", json!(["a", "b"]), Some("now needs \"b\"")),
        ("/schemas/In/properties/a/enum", json!(["y"]), Some("a has lost the value \"x\"")),
        ("/schemas/Out/required", json!([]), Some("may lack \"a\"")),
        ("/schemas/Out/properties/b", Value::Null, Some("b is gone")),
        ("/schemas/Out/properties/a/type", json!(["string", "null"]), Some("a may have the type \"null\"")),
        ("/schemas/In/properties/a/type", json!(["string", "null"]), None),
        ("/schemas/In/required", json!([]), None),
        ("/schemas/Out/required", json!(["a", "b"]), None),
    ] {
        let mut now = then.clone();
        *now.pointer_mut(place).unwrap() = value;
        assert_eq!(breaks(&then, &now), Vec::from_iter(expected.map(|why| format!("post p: {why}"))), "{place}");
    }
}
