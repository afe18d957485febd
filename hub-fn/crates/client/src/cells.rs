//! Values from the hub as text for a terminal.

use cairn_model::figures;
use cairn_protocol::Timestamp;
use serde_json::Value;

const UNKNOWN: &str = "-";

/// Spells out what a terminal would act on, line ends included: a host must not be able to forge a row.
pub fn printable(text: &str) -> String {
    cairn_protocol::text::escaped(text)
}

/// The same value to a parser. JSON by itself escapes only the controls below the space.
pub fn printable_json(value: &Value) -> String {
    cairn_protocol::text::escaped_document(&format!("{value:#}"))
}

pub fn text(value: &Value) -> String {
    match value {
        Value::Null => UNKNOWN.into(),
        Value::String(text) if text.is_empty() => UNKNOWN.into(),
        Value::String(text) => text.clone(),
        Value::Bool(set) => if *set { "yes" } else { "no" }.into(),
        Value::Array(items) if items.is_empty() => UNKNOWN.into(),
        Value::Array(items) => items.iter().map(text).collect::<Vec<_>>().join(","),
        Value::Number(_) | Value::Object(_) => value.to_string(),
    }
}

/// For a null that has a meaning, such as `never`.
pub fn text_or(value: &Value, null: &str) -> String {
    if value.is_null() { null.into() } else { text(value) }
}

/// The chosen fields that are set, as `name=value`. None if there are none.
pub fn assignments(item: &Value, is_chosen: impl Fn(&str) -> bool) -> Option<String> {
    let set = item.as_object()?.iter().filter(|(name, value)| is_chosen(name) && !value.is_null());
    let plain = |value: &Value| value.as_f64().map_or_else(|| text(value), |number| number.to_string());
    set.map(|(name, value)| format!("{name}={}", plain(value))).reduce(|all, next| format!("{all} {next}"))
}

/// To the second, in a form that can be pasted into another command.
pub fn time(value: &Value) -> String {
    let time = value.as_str().and_then(|text| text.parse::<Timestamp>().ok());
    time.map_or_else(|| text(value), |time| format!("{:.0}", time.floor(1).to_jiff()))
}

pub fn time_or_never(value: &Value) -> String {
    if value.is_null() { "never".into() } else { time(value) }
}

pub fn percent(value: &Value) -> String {
    share(value.as_f64())
}

pub fn share(percent: Option<f64>) -> String {
    percent.map_or(UNKNOWN.into(), |percent| format!("{percent:.0}%"))
}

pub fn bytes(value: &Value) -> String {
    value.as_u64().map_or(UNKNOWN.into(), figures::bytes)
}

pub fn duration(seconds: &Value) -> String {
    seconds.as_u64().map_or(UNKNOWN.into(), figures::duration)
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    const HOSTILE: &str = "é\u{1b}[2J\n\u{9b}\u{7f}\u{202e}";

    #[test]
    fn what_a_terminal_would_act_on_is_spelled_out() {
        assert_eq!(printable(HOSTILE), r"é\u{1b}[2J\n\u{9b}\u{7f}\u{202e}");
    }

    #[test]
    fn printable_json_parses_to_the_same_value() {
        let printed = printable_json(&json!(HOSTILE));
        assert_eq!(printed, r#""é\u001b[2J\n\u009b\u007f\u202e""#);
        assert_eq!(serde_json::from_str::<Value>(&printed).unwrap(), HOSTILE);
    }

    #[test]
    fn what_is_unknown_is_never_zero() {
        assert_eq!([text, time, percent, bytes, duration].map(|cell| cell(&Value::Null)), ["-"; 5]);
        assert_eq!(time(&json!("2026-03-02T12:00:00.999Z")), "2026-03-02T12:00:00Z");
    }
}
