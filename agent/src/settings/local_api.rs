//! The settings of the local API. It is off until `listen` is set.

use std::{net::SocketAddr, path::PathBuf};

use cairn_protocol::base_url::BaseUrl;
use serde_json::Value;

use super::{Key, boolean};

#[derive(Clone, Debug, Default, PartialEq)]
pub struct LocalApi {
    pub listen: Option<SocketAddr>,
    /// Where guests find it.
    pub guest_url: Option<BaseUrl>,
    pub insecure_http: bool,
    pub tokens_file: Option<PathBuf>,
    pub hmac_keys_file: Option<PathBuf>,
    pub guest_tokens: bool,
    pub hub_token: bool,
    pub tls_cert: Option<PathBuf>,
    pub tls_key: Option<PathBuf>,
    pub client_ca_file: Option<PathBuf>,
}

impl LocalApi {
    pub(super) fn owns(key: Key) -> bool {
        key.name().starts_with("local_api.")
    }

    /// `path` is the value, read as one.
    pub(super) fn apply(
        &mut self,
        key: Key,
        value: &str,
        path: Result<PathBuf, &'static str>,
    ) -> Result<(), &'static str> {
        match key {
            Key::LocalListen => {
                self.listen =
                    Some(value.parse().map_err(|_| "expected an IP address and a port, as in 127.0.0.1:8091")?)
            }
            Key::LocalGuestUrl => self.guest_url = Some(value.parse()?),
            Key::LocalInsecureHttp => self.insecure_http = boolean(value)?,
            Key::LocalTokensFile => self.tokens_file = Some(path?),
            Key::LocalHmacKeysFile => self.hmac_keys_file = Some(path?),
            Key::LocalGuestTokens => self.guest_tokens = boolean(value)?,
            Key::LocalHubToken => self.hub_token = boolean(value)?,
            Key::LocalTlsCert => self.tls_cert = Some(path?),
            Key::LocalTlsKey => self.tls_key = Some(path?),
            _ => self.client_ca_file = Some(path?),
        }
        Ok(())
    }

    pub(super) fn shown(&self, key: Key) -> Value {
        let file = match key {
            Key::LocalListen => return self.listen.map(|address| address.to_string()).into(),
            Key::LocalGuestUrl => return self.guest_url.as_ref().map(BaseUrl::to_string).into(),
            Key::LocalInsecureHttp => return self.insecure_http.into(),
            Key::LocalGuestTokens => return self.guest_tokens.into(),
            Key::LocalHubToken => return self.hub_token.into(),
            Key::LocalTokensFile => &self.tokens_file,
            Key::LocalHmacKeysFile => &self.hmac_keys_file,
            Key::LocalTlsCert => &self.tls_cert,
            Key::LocalTlsKey => &self.tls_key,
            _ => &self.client_ca_file,
        };
        file.as_deref().map(super::token::shown).into()
    }
}
