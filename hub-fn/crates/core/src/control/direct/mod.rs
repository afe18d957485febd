//! Calls from the hub to agents' local APIs.
//!
//! A host's record has the address to call. Its secret is encrypted with that address as context, so it cannot be sent
//! to another.

pub mod api;
pub mod call;
pub mod check;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use strum::IntoStaticStr;

#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize, JsonSchema, IntoStaticStr)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
#[schemars(rename = "DirectCredential")]
pub enum Kind {
    #[default]
    CommandToken,
    Token,
    Hmac,
}

impl Kind {
    fn is_default(&self) -> bool {
        *self == Self::default()
    }

    fn name(self) -> &'static str {
        self.into()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_credential_is_stored_under_the_name_that_a_request_gives() {
        for kind in [Kind::CommandToken, Kind::Token, Kind::Hmac] {
            assert_eq!(serde_json::json!(kind), kind.name());
        }
    }
}
