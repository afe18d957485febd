//! Rewords the YAML parser's errors, since they quote the text, which may hold a secret.

use serde_saphyr::{Error, budget::BudgetBreach};

const QUOTE: &str = "if it is text, put it in quotes";

pub fn explain(error: &Error) -> String {
    let cause = cause(error.original_error());
    match error.location() {
        Some(place) => format!("line {}, column {}: {cause}", place.line(), place.column()),
        None => cause,
    }
}

fn cause(error: &Error) -> String {
    match error {
        Error::SerdeUnknownField { expected, .. } => {
            format!("there is no such field here: check its indentation, or choose from {}", expected.join(", "))
        }
        Error::SerdeUnknownVariant { expected, .. } => format!("choose from {}", expected.join(", ")),
        Error::SerdeMissingField { field, .. } => format!("{field} is missing"),
        Error::SerdeInvalidType { expected, .. } | Error::SerdeInvalidValue { expected, .. } => {
            format!("expected {expected}")
        }
        Error::DuplicateMappingKey { .. } => "this key is given twice".into(),
        Error::NullIntoString { .. } => "a value is missing: for empty text, `null` or one with `#`, use quotes".into(),
        Error::InvalidScalar { ty, .. } => format!("expected {}", scalar(ty)),
        Error::Unexpected { expected, .. } => format!("expected {}", shape(expected)),
        Error::MultipleDocuments { .. } => "a second document begins here, and a host has one".into(),
        Error::UnknownAnchor { .. } => format!("`*` begins an alias, and there is no such anchor: {QUOTE}"),
        Error::UnsupportedTag { .. } | Error::TaggedScalarCannotDeserializeIntoString { .. } => {
            format!("`!` begins a tag: {QUOTE}")
        }
        Error::Budget { breach: BudgetBreach::Depth { .. }, .. } => "it is nested too deep".into(),
        Error::Budget { .. }
        | Error::AliasReplayLimitExceeded { .. }
        | Error::AliasExpansionLimitExceeded { .. }
        | Error::AliasReplayStackDepthExceeded { .. } => "it is too large, with its aliases written out".into(),
        // The errors of names and images begin by quoting the value, so that part is removed.
        Error::Message { msg, .. } => {
            msg.rsplit_once("` is not a").map_or_else(|| msg.clone(), |(_, rest)| format!("this is not a{rest}"))
        }
        // The scanner's errors quote at most one character.
        Error::ExternalMessage { msg, .. } => format!("this is not YAML: {msg}"),
        _ => "this cannot be read as a desired state".into(),
    }
}

fn scalar(rust_type: &str) -> &str {
    match rust_type {
        "u16" => "a whole number up to 65535",
        "u32" | "u64" => "a whole number, with no unit",
        "f64" | "floating point" => "a number, such as 1.5",
        "bool" | "boolean" => "true or false",
        other => other,
    }
}

fn shape(event: &str) -> &str {
    match event {
        "mapping start" => "lines like `name: value`",
        "sequence start" => "a list, with `- ` before each item",
        "string scalar" => "one value: if it has `: ` or begins with a bracket, put it in quotes",
        other => other,
    }
}
