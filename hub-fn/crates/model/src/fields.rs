//! Field types that are validated as they are parsed, and state the same rule in their JSON Schema.

use std::borrow::Cow;

use cairn_protocol::{duration, limits::MAX_INTERVAL_SECONDS};
use cairn_store::ambient;
use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{Deserialize, Deserializer, Serialize, Serializer, de, ser};
use serde_json::Value;

/// The limit for one text in a report.
pub const MAX_TEXT_CHARS: usize = 1000;

/// A time. A request may give it as a duration such as `2m`, and it is stored and shown as a number of its unit.
pub type Seconds<const MIN: u32, const MAX: u32> = Bounded<MIN, MAX, { duration::SECONDS }>;
pub type Minutes<const MIN: u32, const MAX: u32> = Bounded<MIN, MAX, { duration::MINUTES }>;
pub type Hours<const MIN: u32, const MAX: u32> = Bounded<MIN, MAX, { duration::HOURS }>;
pub type Days<const MIN: u32, const MAX: u32> = Bounded<MIN, MAX, { duration::DAYS }>;

pub type Interval = Seconds<1, MAX_INTERVAL_SECONDS>;
pub type Silence = Seconds<1, 31_536_000>;

/// The `UNIT` of a [`Bounded`] that is not a time.
const NO_UNIT: u32 = 0;

/// Declares a string type that can only hold text that passes `check`.
#[macro_export]
macro_rules! checked_text {
    ($(#[$doc:meta])* $name:ident, schema: $schema:tt, rule: $rule:expr, check: $check:expr) => {
        $(#[$doc])*
        #[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, serde::Serialize, serde::Deserialize)]
        #[serde(try_from = "String")]
        pub struct $name(String);

        impl $name {
            pub fn as_str(&self) -> &str {
                &self.0
            }
        }

        impl TryFrom<String> for $name {
            type Error = &'static str;

            fn try_from(text: String) -> Result<Self, &'static str> {
                let check: fn(&str) -> bool = $check;
                if check(&text) { Ok(Self(text)) } else { Err($rule) }
            }
        }

        impl std::str::FromStr for $name {
            type Err = &'static str;

            fn from_str(text: &str) -> Result<Self, &'static str> {
                text.to_owned().try_into()
            }
        }

        impl std::fmt::Display for $name {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.write_str(&self.0)
            }
        }

        impl schemars::JsonSchema for $name {
            fn schema_name() -> std::borrow::Cow<'static, str> {
                stringify!($name).into()
            }

            fn json_schema(_: &mut schemars::SchemaGenerator) -> schemars::Schema {
                let mut schema = schemars::json_schema!($schema);
                schema.insert("type".into(), "string".into());
                schema.insert("description".into(), $rule.into());
                schema
            }
        }
    };
}
pub use checked_text;

/// Whether `text` is 1 to `max` ASCII letters, digits and `marks`.
pub fn is_word(text: &str, max: usize, marks: &[u8]) -> bool {
    (1..=max).contains(&text.len()) && text.bytes().all(|b| b.is_ascii_alphanumeric() || marks.contains(&b))
}

checked_text! {
    /// A name for people to read.
    Label,
    schema: {"minLength": 1, "maxLength": 100, "pattern": "^[^\\x00-\\x1f\\x7f-\\x9f]*$"},
    rule: "a name is 1 to 100 characters on one line",
    check: |text| (1..=100).contains(&text.chars().count()) && !text.contains(char::is_control)
}

checked_text! {
    Note,
    schema: {"maxLength": 1000},
    rule: "at most 1,000 characters",
    check: |text| text.chars().count() <= 1000
}

checked_text! {
    /// The hub's own name for a record.
    RecordId,
    schema: {"pattern": "^[a-z0-9-]{1,64}$"},
    rule: "an id is 1 to 64 lower-case letters, digits or '-'",
    check: |text| is_word(text, 64, b"-") && !text.contains(char::is_uppercase)
}

impl RecordId {
    pub fn random(entropy: &(dyn ambient::Entropy + 'static)) -> Self {
        Self(entropy.id())
    }

    /// The id that some bytes always map to.
    pub fn of_bytes(bytes: &[u8; 32]) -> Self {
        Self(hex::encode(&bytes[..16]))
    }
}

/// A whole number from `MIN` to `MAX`. For a time, use [`Seconds`] or its like, which set `UNIT`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub struct Bounded<const MIN: u32, const MAX: u32, const UNIT: u32 = NO_UNIT>(u32);

impl<const MIN: u32, const MAX: u32, const UNIT: u32> Bounded<MIN, MAX, UNIT> {
    pub fn clamped(value: u32) -> Self {
        Self(value.clamp(MIN, MAX))
    }

    pub fn get(self) -> u32 {
        self.0
    }

    pub fn wide(self) -> i64 {
        self.0.into()
    }

    fn expected() -> String {
        match UNIT {
            NO_UNIT => format!("expected a whole number from {MIN} to {MAX}"),
            _ => duration::expected(UNIT, &(MIN..=MAX)),
        }
    }
}

impl<'de, const MIN: u32, const MAX: u32, const UNIT: u32> Deserialize<'de> for Bounded<MIN, MAX, UNIT> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        // Through f64, since JSON does not tell 60 from 60.0.
        let value = match UNIT {
            NO_UNIT => f64::deserialize(deserializer).ok(),
            _ => match Value::deserialize(deserializer)? {
                Value::String(text) => Some(duration::count(&text, UNIT, MIN..=MAX).map_err(de::Error::custom)?.into()),
                other => other.as_f64(),
            },
        };
        let value = value.unwrap_or(f64::NAN);
        if value.fract() == 0.0 && (f64::from(MIN)..=f64::from(MAX)).contains(&value) {
            return Ok(Self(value as u32));
        }
        Err(de::Error::custom(Self::expected()))
    }
}

impl<const MIN: u32, const MAX: u32, const UNIT: u32> JsonSchema for Bounded<MIN, MAX, UNIT> {
    fn schema_name() -> Cow<'static, str> {
        format!("From{MIN}To{MAX}").into()
    }

    fn inline_schema() -> bool {
        true
    }

    fn json_schema(schemas: &mut SchemaGenerator) -> Schema {
        if UNIT != NO_UNIT && schemas.contract().is_deserialize() {
            return json_schema!({"type": ["integer", "string"], "minimum": MIN, "maximum": MAX});
        }
        json_schema!({"type": "integer", "minimum": MIN, "maximum": MAX})
    }
}

/// A list of at most `MAX` items, sorted and without repeats.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Set<T, const MAX: usize>(Vec<T>);

impl<T, const MAX: usize> Default for Set<T, MAX> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<T, const MAX: usize> Set<T, MAX> {
    pub fn one(item: T) -> Self {
        Self(vec![item])
    }
}

impl<T, const MAX: usize> std::ops::Deref for Set<T, MAX> {
    type Target = [T];

    fn deref(&self) -> &[T] {
        &self.0
    }
}

impl<'de, T: Deserialize<'de> + Ord, const MAX: usize> Deserialize<'de> for Set<T, MAX> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let mut items = Vec::<T>::deserialize(deserializer)?;
        if items.len() > MAX {
            return Err(de::Error::custom(format!("the limit is {MAX} entries")));
        }
        items.sort();
        items.dedup();
        Ok(Self(items))
    }
}

impl<T: JsonSchema, const MAX: usize> JsonSchema for Set<T, MAX> {
    fn schema_name() -> Cow<'static, str> {
        format!("UpTo{MAX}{}", T::schema_name()).into()
    }

    fn inline_schema() -> bool {
        true
    }

    fn json_schema(schemas: &mut SchemaGenerator) -> Schema {
        json_schema!({"type": "array", "items": schemas.subschema_for::<T>(), "maxItems": MAX})
    }
}

/// A field that may be left out. Unlike `Option`, it does not take `null` for left out: `Given<Option<T>>` tells
/// "clear it" from "leave it". Mark it `#[serde(default, skip_serializing_if = "Given::is_absent")]`.
#[derive(Clone, Debug, PartialEq)]
pub struct Given<T>(pub Option<T>);

impl<T> Default for Given<T> {
    fn default() -> Self {
        Self(None)
    }
}

impl<T: Clone> Given<T> {
    pub fn is_absent(&self) -> bool {
        self.0.is_none()
    }

    pub fn apply_to(&self, field: &mut T) {
        if let Some(value) = &self.0 {
            field.clone_from(value);
        }
    }
}

impl<T: Serialize> Serialize for Given<T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        // Writing null instead would clear the field.
        self.0.as_ref().ok_or_else(|| ser::Error::custom("an absent field must be skipped"))?.serialize(serializer)
    }
}

impl<'de, T: Deserialize<'de>> Deserialize<'de> for Given<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        T::deserialize(deserializer).map(|value| Self(Some(value)))
    }
}

impl<T: JsonSchema> JsonSchema for Given<T> {
    fn schema_name() -> Cow<'static, str> {
        format!("Given{}", T::schema_name()).into()
    }

    fn inline_schema() -> bool {
        true
    }

    fn json_schema(schemas: &mut SchemaGenerator) -> Schema {
        schemas.subschema_for::<T>()
    }
}

/// Truncates each of a report's texts to 1,000 characters. True if any was longer.
pub fn cut_texts<'a>(texts: impl Iterator<Item = &'a mut String>) -> bool {
    let mut is_cut = false;
    for text in texts {
        if let Some((end, _)) = text.char_indices().nth(MAX_TEXT_CHARS) {
            text.truncate(end);
            is_cut = true;
        }
    }
    is_cut
}

/// Trims a text, puts it on one line, and truncates it to `max_chars`.
pub fn cut(text: &str, max_chars: usize) -> String {
    cairn_protocol::text::one_line(&format!("{:.max_chars$}", text.trim()))
}

#[cfg(test)]
mod tests {
    use serde_json::{from_value, json};

    use super::*;

    #[test]
    fn a_time_takes_a_duration_and_is_written_as_a_number() {
        for given in [json!(48), json!(48.0), json!("48"), json!("2d"), json!("2880m")] {
            assert_eq!(json!(from_value::<Hours<1, 720>>(given).unwrap()), json!(48));
        }
        for given in [json!(0), json!(1.5), json!("90m"), json!("31d"), json!(true), json!([48]), json!(null)] {
            assert!(from_value::<Hours<1, 720>>(given).unwrap_err().to_string().contains(" hours"));
        }
    }

    #[test]
    fn a_count_takes_no_duration() {
        let refusal = from_value::<Bounded<0, 100>>(json!("2s")).unwrap_err();
        assert_eq!(refusal.to_string(), "expected a whole number from 0 to 100");
    }
}
