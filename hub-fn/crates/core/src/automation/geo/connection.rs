//! The Cloudflare token, and the one address that it may be sent to.

use cairn_model::keyring::Sealed;
use cairn_protocol::{Timestamp, base_url::BaseUrl, token::Token};
use cairn_store::{StoreError, StoreResult};
use serde::{Deserialize, Serialize};

use super::state;
use crate::{automation::geo, platform::Hub};

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Connection {
    pub base_url: String,
    sealed: Sealed,
    pub connected_at: Timestamp,
}

/// The encryption context. It has the address, so the token does not decrypt if that is changed, even in the store.
fn context(base_url: &str) -> String {
    format!("cloudflare {base_url}")
}

impl Connection {
    pub fn new(hub: &Hub, base_url: &BaseUrl, token: &Token, now: Timestamp) -> Self {
        let base_url = base_url.to_string();
        let sealed = hub.seal(&context(&base_url), token.expose());
        Self { base_url, sealed, connected_at: now }
    }

    pub fn token(&self, hub: &Hub) -> Option<Token> {
        hub.unseal(&context(&self.base_url), &self.sealed).map(Token::new)
    }
}

/// Whether the token opens, if there is one.
pub async fn check_secret(hub: &Hub) -> StoreResult<Vec<StoreResult<()>>> {
    let damage = || StoreError::corrupt(geo::KEY, "its token cannot be decrypted");
    Ok(state::read(hub).await?.connection.iter().map(|it| it.token(hub).map(drop).ok_or_else(damage)).collect())
}
