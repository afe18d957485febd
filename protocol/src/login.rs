//! Which hub `cairn` and `cairn-sign` call. Flags beat the environment, which beats the login that `cairn login` saved.

use std::{
    fmt,
    path::{Path, PathBuf},
};

use serde::{Deserialize, Serialize};
use ureq::tls::TlsConfig;

use crate::{base_url::BaseUrl, mutual::Identity, text, tls, token::Token};

/// Reads a variable of the environment. An empty one is not set.
pub type Variables<'a> = &'a dyn Fn(&str) -> Result<Option<String>, String>;

#[derive(Clone, Serialize, Deserialize)]
pub struct SavedLogin {
    pub hub_url: String,
    pub ca_file: Option<PathBuf>,
    pub client_cert: Option<PathBuf>,
    pub client_key: Option<PathBuf>,
    #[serde(default)]
    pub insecure_http: bool,
    #[serde(default)]
    pub user: String,
    /// The login's cookie, as `name=value`. None after `cairn logout`.
    pub login: Option<Token>,
    /// It is kept after a logout. The hub counts this machine's login attempts by it, so that someone else's wrong
    /// guesses cannot lock it out.
    pub device: Option<Token>,
}

#[derive(Default)]
pub struct Flags {
    pub hub_url: Option<String>,
    pub ca_file: Option<PathBuf>,
    pub client_cert: Option<PathBuf>,
    pub client_key: Option<PathBuf>,
    pub insecure_http: bool,
}

pub struct Destination {
    pub url: BaseUrl,
    pub ca_file: Option<PathBuf>,
    pub client_cert: Option<PathBuf>,
    pub client_key: Option<PathBuf>,
}

#[derive(Debug, thiserror::Error)]
pub enum Fault {
    #[error("no hub is known: run `cairn login https://...`, or set CAIRN_HUB_URL")]
    NoHub,
    #[error("{0}")]
    Invalid(String),
}

impl SavedLogin {
    pub fn path(variable: Variables, home: Option<PathBuf>) -> Result<Option<PathBuf>, String> {
        let config = variable("XDG_CONFIG_HOME")?.map(PathBuf::from).or(home.map(|home| home.join(".config")));
        Ok(variable("CAIRN_LOGIN_FILE")?.map(PathBuf::from).or(config.map(|folder| folder.join("cairn/login.json"))))
    }

    /// Gives no cause, since the parser's own could quote the cookie.
    pub fn parse(file: &[u8]) -> Option<Self> {
        serde_json::from_str(&text::decode(file).ok()?).ok()
    }

    /// A login is only ever sent to the hub that issued it.
    pub fn is_for(&self, hub: &BaseUrl) -> bool {
        self.hub_url.parse().as_ref() == Ok(hub)
    }
}

impl Flags {
    pub fn destination(&self, variable: Variables, saved: Option<&SavedLogin>) -> Result<Destination, Fault> {
        let variable = |name| variable(name).map_err(Fault::Invalid);
        let url = self.hub_url.clone().or(variable("CAIRN_HUB_URL")?).or(saved.map(|saved| saved.hub_url.clone()));
        let url: BaseUrl =
            url.ok_or(Fault::NoHub)?.parse().map_err(|fault| Fault::Invalid(format!("the hub's URL: {fault}")))?;
        let saved = saved.filter(|saved| saved.is_for(&url));
        let insecure_http = self.insecure_http
            || match variable("CAIRN_INSECURE_HTTP")? {
                Some(word) => text::boolean(&word)
                    .ok_or_else(|| Fault::Invalid("CAIRN_INSECURE_HTTP must be true or false".into()))?,
                None => saved.is_some_and(|saved| saved.insecure_http),
            };
        if url.is_exposed() && !insecure_http {
            return Err(Fault::Invalid(format!(
                "{url} would get the credential unencrypted: use https://, or allow it with --insecure-http"
            )));
        }
        let file = |flag: &Option<PathBuf>, name| variable(name).map(|set| flag.clone().or(set.map(PathBuf::from)));
        let ca_file = file(&self.ca_file, "CAIRN_CA_FILE")?.or_else(|| saved?.ca_file.clone());
        let client_key = file(&self.client_key, "CAIRN_CLIENT_KEY")?;
        let (client_cert, client_key) = match (file(&self.client_cert, "CAIRN_CLIENT_CERT")?, saved) {
            (None, Some(saved)) => (saved.client_cert.clone(), client_key.or(saved.client_key.clone())),
            (given, _) => (given, client_key),
        };
        Ok(Destination { url, ca_file, client_cert, client_key })
    }
}

impl Destination {
    /// `fault_in` makes the error for a file that was read, and does not hold what it should.
    pub fn tls<E>(
        &self,
        read: impl Fn(&Path) -> Result<Vec<u8>, E>,
        fault_in: impl Fn(&Path, &dyn fmt::Display) -> E,
    ) -> Result<TlsConfig, E> {
        let trust = match &self.ca_file {
            Some(path) => tls::private(&read(path)?).map_err(|fault| fault_in(path, &fault))?,
            None => tls::public(),
        };
        let Some(path) = &self.client_cert else { return Ok(trust) };
        let key = read(self.client_key.as_ref().unwrap_or(path))?;
        Ok(Identity::parse(&read(path)?, &key).map_err(|fault| fault_in(path, &fault))?.added_to(&trust))
    }
}
