//! Calls from the hub to agents' local APIs.
//!
//! A host's record has the address to call. Its secret is encrypted with that address as context, so it cannot be sent
//! to another.

pub mod api;
pub mod call;
pub mod check;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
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
        match self {
            Self::CommandToken => "command_token",
            Self::Token => "token",
            Self::Hmac => "hmac",
        }
    }
}
