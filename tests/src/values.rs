//! Small helpers for JSON, text and time.

use std::time::SystemTime;

use cairn_protocol::Timestamp;
use serde_json::Value;

pub const HOUR: i64 = 3600;
pub const DAY: i64 = 24 * HOUR;
/// An empty list, to compare a list of strings with.
pub const NOTHING: [&str; 0] = [];

/// The real time.
pub fn now() -> Timestamp {
    SystemTime::now().into()
}

#[track_caller]
pub fn text(value: &Value) -> String {
    value.as_str().unwrap_or_else(|| panic!("{value} is not text")).into()
}

pub fn text_or_empty(value: &Value) -> &str {
    value.as_str().unwrap_or_default()
}

#[track_caller]
pub fn id(record: &Value) -> String {
    text(&record["id"])
}

pub fn with(mut object: Value, field: &str, value: Value) -> Value {
    object[field] = value;
    object
}

pub fn merged(mut base: Value, fields: Value) -> Value {
    base.as_object_mut().unwrap().extend(fields.as_object().unwrap().clone());
    base
}

/// Little-endian with a byte-order mark, as PowerShell writes a file.
pub fn utf16(text: &str) -> Vec<u8> {
    format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect()
}

/// The token with one character of its secret or its signature changed.
pub fn spoiled(token: &str) -> String {
    let (start, end) = token.split_at(token.len() - 43);
    format!("{start}{}{}", if end.starts_with('A') { 'B' } else { 'A' }, &end[1..])
}
