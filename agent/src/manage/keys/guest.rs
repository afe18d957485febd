//! What a guest is handed when it is made: where the hub is, its own key, and a token for the agent's local API.
//!
//! Each time that a driver creates a guest's container or root, it issues a new [`Bootstrap`]. The guest gets its
//! variables after the spec's, and the driver keeps only the two hashes. The hub accepts the key once it is reported as
//! `key_sha256`.

use std::path::PathBuf;

use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD};
use cairn_protocol::{
    base_url::BaseUrl,
    digest, guest,
    guest_env::{self, HUB_URL_VARIABLE, INSECURE_HTTP_VARIABLE, KEY_VARIABLE, LOCAL_TOKEN_VARIABLE},
    token::TokenKind,
};

use crate::{manage::records::spare, settings::Settings, state};

#[derive(Clone)]
pub struct BootstrapIssuer {
    state_dir: PathBuf,
    hub_url: String,
    local_url: Option<String>,
    insecure_http: bool,
}

pub struct Bootstrap {
    /// Names and values. Two of them are secrets, which only the guest may keep.
    pub variables: Vec<(&'static str, String)>,
    pub key_sha256: String,
    pub local_token_sha256: String,
}

impl BootstrapIssuer {
    pub fn new(settings: &Settings) -> Self {
        let url = settings.manage.guest_hub_url.as_ref().or(settings.hub_url.as_ref());
        Self {
            state_dir: settings.state_dir.clone(),
            hub_url: url.map(BaseUrl::to_string).unwrap_or_default(),
            #[cfg(feature = "local-api")]
            local_url: settings.local_api.guest_url.as_ref().map(BaseUrl::to_string),
            #[cfg(not(feature = "local-api"))]
            local_url: None,
            insecure_http: settings.insecure_http,
        }
    }

    pub fn bootstrap(&self, guest: &str) -> Result<Bootstrap, String> {
        let host: Option<String> = spare::read(&self.state_dir.join(state::PINNED_HOST))?;
        let host = host.ok_or("its key cannot be made, as the hub has not yet said which host this is")?;
        let key = token(TokenKind::Guest, &guest::id(&host.to_ascii_lowercase(), guest))?;
        let local_token = token(TokenKind::Local, guest)?;
        let [key_sha256, local_token_sha256] = [&key, &local_token].map(|token| digest::sha256(token.as_bytes()));
        let mut variables =
            vec![(HUB_URL_VARIABLE, self.hub_url.clone()), (KEY_VARIABLE, key), (LOCAL_TOKEN_VARIABLE, local_token)];
        variables.extend(self.local_url.clone().map(|url| (guest_env::LOCAL_URL_VARIABLE, url)));
        if self.insecure_http {
            variables.push((INSECURE_HTTP_VARIABLE, "true".into()));
        }
        Ok(Bootstrap { variables, key_sha256, local_token_sha256 })
    }
}

/// Whether `NAME=value`, or a bare name, is a bootstrap's variable. Those must never be copied from an earlier guest.
pub fn is_bootstrap_variable(variable: &str) -> bool {
    variable.split('=').next().is_some_and(|name| guest_env::BOOTSTRAP_VARIABLES.contains(&name))
}

fn token(kind: TokenKind, record_id: &str) -> Result<String, String> {
    let secret = state::random::<32>()?;
    Ok(format!("{}{record_id}_{}", kind.prefix(), BASE64_URL_SAFE_NO_PAD.encode(secret)))
}
