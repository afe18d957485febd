//! The settings of the local API. It is off until `listen` is set.

use std::{net::SocketAddr, path::PathBuf};

use cairn_protocol::base_url::BaseUrl;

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
