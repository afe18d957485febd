//! Canonical JSON (RFC 8785), for documents whose numbers are whole.

use crate::iter::IterExt;
use serde::{Serialize, de::DeserializeOwned};
use serde_json::Value;

/// Beyond this, programs disagree on what a JSON number is.
const LARGEST_EXACT: u64 = (1 << 53) - 1;

pub fn write(document: &impl Serialize) -> Result<String, String> {
    let mut text = String::new();
    write_value(&serde_json::to_value(document).map_err(|error| error.to_string())?, &mut text)?;
    Ok(text)
}

/// Takes only the text that [`write`] would make of the result. So no key is repeated or unknown, and two readers
/// cannot take one text for two things.
pub fn read<T: Serialize + DeserializeOwned>(text: &str) -> Result<T, String> {
    let document = serde_json::from_slice(text.as_bytes()).map_err(|error| format!("{:.200}", error.to_string()))?;
    if write(&document)? == text {
        Ok(document)
    } else {
        Err("it is not canonical JSON, or has a repeated or unknown key".into())
    }
}

fn write_value(value: &Value, text: &mut String) -> Result<(), String> {
    match value {
        Value::Number(number) if number.as_i64().is_none_or(|whole| whole.unsigned_abs() > LARGEST_EXACT) => {
            return Err(format!("{number} is not a whole number of at most 53 bits"));
        }
        Value::Array(items) => {
            text.push('[');
            for (index, item) in items.iter().enumerate() {
                text.push_str(if index == 0 { "" } else { "," });
                write_value(item, text)?;
            }
            text.push(']');
        }
        Value::Object(members) => {
            let by_utf16: std::collections::BTreeMap<Vec<u16>, _> =
                members.iter().map(|member| (member.0.encode_utf16().collect(), member)).collect_by_insert();
            text.push('{');
            for (index, (key, member)) in by_utf16.into_values().enumerate() {
                text.push_str(&format!("{}{}:", if index == 0 { "" } else { "," }, Value::from(key.as_str())));
                write_value(member, text)?;
            }
            text.push('}');
        }
        // serde_json escapes exactly what the RFC says to, and in the same way.
        plain => text.push_str(&plain.to_string()),
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn keys_are_in_utf16_order_and_only_controls_are_escaped() {
        let document = json!({"\u{fb33}": 1, "\u{1f600}": [true, null], "b": "é/\u{7f}\n\u{1b}\"", "a": -2});
        let expected = "{\"a\":-2,\"b\":\"é/\u{7f}\\n\\u001b\\\"\",\"\u{1f600}\":[true,null],\"\u{fb33}\":1}";
        assert_eq!(write(&document).unwrap(), expected);
        assert_eq!(read::<Value>(expected).unwrap(), document);
    }

    #[test]
    fn any_other_spelling_is_refused() {
        let texts =
            [r#"{"a":1,"a":1}"#, r#"{"b":1,"a":1}"#, r#"{"a": 1}"#, "{}\n", r#""\u0061""#, "1.0", "9007199254740992"];
        for text in texts {
            assert!(read::<Value>(text).is_err(), "{text}");
        }
    }
}
