//! Calls from the hub to agents' local APIs. A host's address is in its record, with its secret sealed to that address.

pub mod api;
pub mod call;
pub mod check;

use schemars::JsonSchema;
use serde::Deserialize;

#[derive(Clone, Copy, Default, PartialEq, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
#[schemars(rename = "DirectCredential")]
enum Kind {
    #[default]
    CommandToken,
    Token,
    Hmac,
}

impl Kind {
    fn name(self) -> &'static str {
        match self {
            Self::CommandToken => "command_token",
            Self::Token => "token",
            Self::Hmac => "hmac",
        }
    }
}
