//! The HTTP headers that a user adds to a channel's requests. No error quotes them, as they hold secrets.

use std::{borrow::Cow, collections::BTreeMap};

use cairn_model::fields::is_word;
use cairn_protocol::text::trim;
use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{Deserialize, Serialize};
use serde_json::Value;

const MAX_HEADERS: usize = 20;
const MAX_VALUE_BYTES: usize = 4096;
const SHAPE: &str = "give 1 to 20 headers, as an object of strings or as lines of `Name: value`";
/// Those that frame the request, or that the hub sets.
const RESERVED: &str = "host connection content-length content-type content-encoding transfer-encoding te upgrade expect \
    idempotency-key x-cairn-timestamp x-cairn-signature";

/// By name, in lower case.
#[derive(Clone, Serialize, Deserialize)]
#[serde(try_from = "Value")]
pub struct Headers(pub BTreeMap<String, String>);

impl TryFrom<Value> for Headers {
    type Error = String;

    fn try_from(given: Value) -> Result<Self, String> {
        let pairs: Option<Vec<(&str, &str)>> = match &given {
            Value::String(text) => {
                text.lines().map(trim).filter(|it| !it.is_empty()).map(|it| it.split_once(':')).collect()
            }
            Value::Object(map) => map.iter().map(|(name, value)| Some((name.as_str(), value.as_str()?))).collect(),
            _ => None,
        };
        let mut headers = BTreeMap::new();
        for (name, value) in pairs.filter(|pairs| (1..=MAX_HEADERS).contains(&pairs.len())).ok_or(SHAPE)? {
            let (name, value) = (trim(name).to_ascii_lowercase(), trim(value));
            if !is_word(&name, 100, b"-_.") {
                return Err("a header's name is 1 to 100 letters, digits or - _ .".into());
            }
            if RESERVED.split(' ').any(|reserved| reserved == name) {
                return Err(format!("the hub sets the header {name} itself"));
            }
            if !(1..=MAX_VALUE_BYTES).contains(&value.len()) || !value.bytes().all(|it| matches!(it, b' '..=b'~')) {
                return Err("a header's value is 1 to 4,096 ASCII characters on one line".into());
            }
            if headers.insert(name, value.to_owned()).is_some() {
                return Err("a header is given twice".into());
            }
        }
        Ok(Self(headers))
    }
}

impl JsonSchema for Headers {
    fn schema_name() -> Cow<'static, str> {
        "Headers".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        let object = serde_json::json!({
            "type": "object", "minProperties": 1, "maxProperties": MAX_HEADERS,
            "additionalProperties": {"type": "string", "minLength": 1, "maxLength": MAX_VALUE_BYTES},
        });
        json_schema!({"description": SHAPE, "anyOf": [object, {"type": "string", "minLength": 3}]})
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn headers_are_an_object_or_lines_and_cannot_start_another() {
        let read = |given| Headers::try_from(given).map(|headers| json!(headers));
        let expected = Ok(json!({"x-key": "a: b", "x-team": "ops"}));
        assert_eq!(read(json!("X-Key: a: b\r\n\r\n x-team:ops\r\n")), expected);
        assert_eq!(read(json!({"X-Key": "a: b", "x-team": "ops"})), expected);
        for (given, cause) in [
            (json!({"a": "hunter2\r\nb: c"}), "one line"),
            (json!({"a b": "hunter2"}), "name"),
            (json!("hunter2"), "`Name: value`"),
            (json!("Host: hunter2"), "sets the header host"),
            (json!("a: hunter2\nA: b"), "twice"),
            (json!("a: hunter2\n".repeat(21)), "1 to 20"),
        ] {
            let refusal = read(given).unwrap_err();
            assert!(refusal.contains(cause) && !refusal.contains("hunter2"), "{refusal}");
        }
    }
}
