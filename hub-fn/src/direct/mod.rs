//! Calls from the hub to agents' local APIs. A host's address is in its record, with its secret sealed to that address.

pub mod api;
pub mod call;
pub mod check;

use cairn_protocol::{mutual::Identity, token::Token};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::json;

use crate::{
    access::keyring::{HubSecret, Sealed},
    hosts::Host,
    store::Unknown,
};

/// What an instance needs to call agents. None of it is in the store.
#[derive(Clone)]
pub struct DirectCalls {
    /// `CAIRN_DIRECT_KEY`.
    pub key: HubSecret,
    /// Presented to an agent that asks for a certificate.
    pub identity: Option<Identity>,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Direct {
    #[serde(flatten)]
    address: Address,
    secret: Option<Sealed>,
    #[serde(flatten)]
    unknown: Unknown,
}

#[derive(Clone, Serialize, Deserialize, JsonSchema)]
#[schemars(rename = "DirectAddress")]
pub struct Address {
    url: String,
    /// `command_token`, `token` or `hmac`.
    credential: String,
    ca_pem: Option<String>,
    fingerprint: Option<String>,
    insecure_http: bool,
}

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

impl Address {
    /// Whoever changes any of this in the store is left with a secret that does not open.
    fn context(&self, host: &Host) -> String {
        let Self { url, credential, ca_pem, fingerprint, insecure_http } = self;
        json!(["direct", host.incarnation, url, credential, ca_pem, fingerprint, insecure_http]).to_string()
    }
}

impl Direct {
    fn secret(&self, host: &Host, key: &HubSecret) -> Option<Token> {
        let plain = key.unseal(&self.address.context(host), self.secret.as_ref()?)?;
        String::from_utf8(plain).ok().map(Token::new)
    }
}
