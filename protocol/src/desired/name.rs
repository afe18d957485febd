//! The names of guests and volumes.

use std::fmt;

use serde::{Deserialize, Serialize};

/// Safe in a URL, a path, a host name and the name of an engine's object. It has no dot, so a dot can join two.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(try_from = "String")]
#[cfg_attr(
    feature = "schema",
    derive(schemars::JsonSchema),
    schemars(inline, extend("pattern" = "^[a-z0-9][a-z0-9_-]{0,62}$"))
)]
pub struct Name(String);

impl Name {
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl TryFrom<String> for Name {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        let is_plain = text.bytes().all(|byte| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'-' | b'_'));
        if is_plain && (1..=63).contains(&text.len()) && !text.starts_with(['-', '_']) {
            return Ok(Self(text));
        }
        Err(format!(
            "`{:.80}` is not a name: use 1 to 63 lower-case letters, digits, '-' or '_', starting with a letter or digit",
            text.escape_debug().to_string()
        ))
    }
}

impl std::str::FromStr for Name {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        text.to_owned().try_into()
    }
}

impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}
