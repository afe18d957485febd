//! Values as the text of a table's cell. What is unknown is a dash, never zero.

use cairn_model::figures;
use cairn_protocol::Timestamp;
use serde::Serialize;
use serde_json::Value;

pub const UNKNOWN: &str = "-";

pub fn text(value: impl Serialize) -> String {
    text_or(value, UNKNOWN)
}

/// For a null that has a meaning, such as `all`.
pub fn text_or(value: impl Serialize, null: &str) -> String {
    words(&serde_json::to_value(value).unwrap_or_default(), null)
}

fn words(value: &Value, null: &str) -> String {
    match value {
        Value::Null => null.into(),
        Value::String(text) if text.is_empty() => UNKNOWN.into(),
        Value::String(text) => text.clone(),
        Value::Bool(set) => if *set { "yes" } else { "no" }.into(),
        Value::Array(items) if items.is_empty() => UNKNOWN.into(),
        Value::Array(items) => items.iter().map(|item| words(item, UNKNOWN)).collect::<Vec<_>>().join(","),
        Value::Number(_) | Value::Object(_) => value.to_string(),
    }
}

/// As `name=value`, unless the value is null.
pub fn assignment(name: &str, value: &Value) -> Option<String> {
    let plain = value.as_f64().map_or_else(|| text(value), |number| number.to_string());
    (!value.is_null()).then(|| format!("{name}={plain}"))
}

/// Each field of a free-form object, as an [`assignment`].
pub fn assignments(object: &Value) -> Option<String> {
    spaced(object.as_object()?.iter().map(|(name, value)| assignment(name, value)))
}

/// The parts that there are, with spaces between. `None` if there are none.
pub fn spaced(parts: impl IntoIterator<Item = Option<String>>) -> Option<String> {
    parts.into_iter().flatten().reduce(|all, next| format!("{all} {next}"))
}

/// To the second, in a form that can be pasted into another command.
pub fn time(at: impl Into<Option<Timestamp>>) -> String {
    at.into().map_or(UNKNOWN.into(), |at| format!("{:.0}", at.floor(1).to_jiff()))
}

pub fn time_or_never(at: impl Into<Option<Timestamp>>) -> String {
    at.into().map_or("never".into(), time)
}

pub fn percent(share: impl Into<Option<f64>>) -> String {
    share.into().map_or(UNKNOWN.into(), |share| format!("{share:.0}%"))
}

pub fn bytes(size: impl Into<Option<u64>>) -> String {
    size.into().map_or(UNKNOWN.into(), figures::bytes)
}

pub fn duration(seconds: impl Into<Option<u64>>) -> String {
    seconds.into().map_or(UNKNOWN.into(), figures::duration)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_is_unknown_is_never_zero() {
        assert_eq!([text(()), time(None), percent(None), bytes(None), duration(None)], ["-"; 5]);
        assert_eq!(time("2026-03-02T12:00:00.999Z".parse::<Timestamp>().unwrap()), "2026-03-02T12:00:00Z");
    }
}
