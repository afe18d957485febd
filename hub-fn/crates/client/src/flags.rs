//! Turns what was typed into the API's field types, which check it as the hub would.

use std::fmt;

use anyhow::Result;
use clap::builder::{PossibleValuesParser, TypedValueParser};
use serde::{
    Serialize,
    de::{self, DeserializeOwned, value::StrDeserializer},
};

use crate::failure::invalid;

/// For a type that clap cannot parse, or a value that may be a secret: clap would repeat the value in its error.
pub fn checked<T: DeserializeOwned>(flag: &str, value: impl Serialize) -> Result<T> {
    serde_json::from_value(serde_json::to_value(value)?).map_err(|fault| invalid(format!("{flag}: {fault}")))
}

/// A `value_parser` that offers each word of one of the API's enums.
pub fn words<T: DeserializeOwned + Clone + Send + Sync + 'static>() -> impl TypedValueParser<Value = T> {
    // Serde lists an enum's words only when it refuses another.
    among(T::deserialize(StrDeserializer::<Expected>::new("")).err().unwrap_or_default().0)
}

/// As [`words`], for a flag that takes only some of them.
pub fn among<T: DeserializeOwned + Clone + Send + Sync + 'static>(
    words: &'static [&'static str],
) -> impl TypedValueParser<Value = T> {
    PossibleValuesParser::new(words).try_map(|word| serde_json::from_value(word.into()))
}

#[derive(Debug, Default, thiserror::Error)]
#[error("expected one of {0:?}")]
struct Expected(&'static [&'static str]);

impl de::Error for Expected {
    fn custom<T: fmt::Display>(_: T) -> Self {
        Self::default()
    }

    fn unknown_variant(_: &str, words: &'static [&'static str]) -> Self {
        Self(words)
    }
}
