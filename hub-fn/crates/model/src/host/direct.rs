//! The address at which the hub calls a host's agent, with the secret that is sealed to that address.

use cairn_protocol::token::Token;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::Host;
use crate::keyring::{HubSecret, Sealed};

#[derive(Clone, Serialize, Deserialize)]
pub struct Direct {
    #[serde(flatten)]
    pub address: Address,
    pub secret: Option<Sealed>,
}

#[derive(Clone, Serialize, Deserialize, JsonSchema)]
#[schemars(rename = "DirectAddress")]
pub struct Address {
    pub url: String,
    /// `command_token`, `token` or `hmac`.
    pub credential: String,
    pub ca_pem: Option<String>,
    pub fingerprint: Option<String>,
    pub insecure_http: bool,
}

impl Address {
    /// What the secret is sealed to. Someone who changes any of it in the store can no longer open the secret.
    pub fn context(&self, host: &Host) -> String {
        let Self { url, credential, ca_pem, fingerprint, insecure_http } = self;
        json!(["direct", host.incarnation, url, credential, ca_pem, fingerprint, insecure_http]).to_string()
    }
}

impl Direct {
    pub fn secret(&self, host: &Host, key: &HubSecret) -> Option<Token> {
        let plain = key.unseal(&self.address.context(host), self.secret.as_ref()?)?;
        String::from_utf8(plain).ok().map(Token::new)
    }
}
