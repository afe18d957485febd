//! Which hub to call, and as whom. Flags beat the environment, which beats the login that `cairn login` saved.

use std::{
    env::{self, VarError},
    path::{Path, PathBuf},
};

use cairn_protocol::{base_url::BaseUrl, text, token::Token};
use serde::Deserialize;
use ureq::http::{HeaderName, header};

use crate::{Result, files};

#[derive(Default)]
pub struct HubFlags {
    pub url: Option<String>,
    pub token_file: Option<PathBuf>,
    pub ca_file: Option<PathBuf>,
    pub client_cert: Option<PathBuf>,
    pub client_key: Option<PathBuf>,
    pub insecure_http: bool,
}

pub struct Access {
    pub url: BaseUrl,
    pub ca_file: Option<PathBuf>,
    pub client_cert: Option<PathBuf>,
    pub client_key: Option<PathBuf>,
    pub credential: (HeaderName, Token),
}

/// As much of the file as a reader needs.
#[derive(Default, Deserialize)]
struct SavedLogin {
    hub_url: Option<String>,
    ca_file: Option<PathBuf>,
    client_cert: Option<PathBuf>,
    client_key: Option<PathBuf>,
    insecure_http: bool,
    login: Option<Token>,
}

impl HubFlags {
    pub fn resolve(&self) -> Result<Access> {
        let mut saved = saved_login()?;
        let url = self.url.clone().or(variable("CAIRN_HUB_URL")?).or(saved.hub_url.clone());
        let url = url.ok_or("no hub is known: set CAIRN_HUB_URL, or run `cairn login https://...`")?;
        let url: BaseUrl = url.parse().map_err(|fault| format!("the hub's URL: {fault}"))?;
        // A login is only ever sent to the hub that issued it.
        if !saved.hub_url.as_ref().is_some_and(|issuer| issuer.parse().as_ref() == Ok(&url)) {
            saved = SavedLogin::default();
        }
        let insecure_http = self.insecure_http || switch("CAIRN_INSECURE_HTTP")?.unwrap_or(saved.insecure_http);
        if url.is_exposed() && !insecure_http {
            return Err(format!("{url} is not encrypted: use https://, or allow it with --insecure-http"));
        }
        let credential = match (self.token()?, saved.login) {
            (Some(token), _) => (header::AUTHORIZATION, Token::new(format!("Bearer {token}"))),
            (None, Some(cookie)) => (header::COOKIE, cookie),
            (None, None) => {
                return Err(format!(
                    "not logged in to {url}: set CAIRN_TOKEN or CAIRN_TOKEN_FILE, or run `cairn login`"
                ));
            }
        };
        let ca_file = self.ca_file.clone().or(variable("CAIRN_CA_FILE")?.map(Into::into)).or(saved.ca_file);
        let client_key = self.client_key.clone().or(variable("CAIRN_CLIENT_KEY")?.map(Into::into));
        let (client_cert, client_key) =
            match self.client_cert.clone().or(variable("CAIRN_CLIENT_CERT")?.map(Into::into)) {
                None => (saved.client_cert, client_key.or(saved.client_key)),
                given => (given, client_key),
            };
        Ok(Access { url, ca_file, client_cert, client_key, credential })
    }

    fn token(&self) -> Result<Option<String>> {
        let from_file = |path: &Path| one_token(&files::text(path)?).map_err(|fault| files::fault_in(path, fault));
        match (&self.token_file, variable("CAIRN_TOKEN")?, variable("CAIRN_TOKEN_FILE")?) {
            (Some(path), ..) => from_file(path).map(Some),
            (None, Some(_), Some(_)) => Err("CAIRN_TOKEN and CAIRN_TOKEN_FILE are both set: unset one".into()),
            (None, Some(token), None) => one_token(&token).map(Some).map_err(|fault| format!("CAIRN_TOKEN: {fault}")),
            (None, None, path) => path.map(|path| from_file(path.as_ref())).transpose(),
        }
    }
}

/// Several lines could be a private key, named by mistake.
fn one_token(saved: &str) -> Result<String> {
    let token = text::trim(saved);
    if token.is_empty() || !token.bytes().all(|byte| matches!(byte, b' '..=b'~')) {
        return Err("it should hold one token, on one line, and nothing else".into());
    }
    Ok(token.into())
}

fn saved_login() -> Result<SavedLogin> {
    let config = variable("XDG_CONFIG_HOME")?.map(PathBuf::from).or_else(|| Some(env::home_dir()?.join(".config")));
    let path = variable("CAIRN_LOGIN_FILE")?.map(PathBuf::from).or(config.map(|it| it.join("cairn/login.json")));
    let Some(path) = path.filter(|path| path.exists()) else { return Ok(SavedLogin::default()) };
    // The parser's own message could quote the cookie.
    serde_json::from_str(&files::text(&path)?).map_err(|_| files::fault_in(&path, "it is not a saved login: delete it"))
}

/// An empty one is not set.
fn variable(name: &str) -> Result<Option<String>> {
    match env::var(name) {
        Err(VarError::NotUnicode(_)) => Err(format!("{name} is not UTF-8")),
        value => Ok(value.ok().map(|value| text::trim(&value).to_owned()).filter(|value| !value.is_empty())),
    }
}

fn switch(name: &str) -> Result<Option<bool>> {
    let read = |word: String| match word.to_lowercase().as_str() {
        "true" | "yes" | "on" | "1" => Ok(true),
        "false" | "no" | "off" | "0" => Ok(false),
        _ => Err(format!("{name} must be true or false")),
    };
    variable(name)?.map(read).transpose()
}
