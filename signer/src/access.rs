//! Which hub to call, and as whom.

use std::{
    env::{self, VarError},
    path::{Path, PathBuf},
};

use cairn_protocol::{
    login::{Destination, Flags, SavedLogin},
    text,
    token::Token,
};
use ureq::http::{HeaderName, header};

use crate::{Result, files};

const MAX_LOGIN_BYTES: u64 = 1 << 20;

#[derive(Default)]
pub struct HubFlags {
    pub destination: Flags,
    pub token_file: Option<PathBuf>,
}

pub struct Access {
    pub destination: Destination,
    pub credential: (HeaderName, Token),
}

impl HubFlags {
    pub fn resolve(&self) -> Result<Access> {
        let saved = saved_login()?;
        let destination = self.destination.destination(&variable, saved.as_ref()).map_err(|fault| fault.to_string())?;
        let url = &destination.url;
        let credential = match (self.token()?, saved.filter(|saved| saved.is_for(url)).and_then(|saved| saved.login)) {
            (Some(token), _) => (header::AUTHORIZATION, Token::new(format!("Bearer {token}"))),
            (None, Some(cookie)) => (header::COOKIE, cookie),
            (None, None) => {
                return Err(format!(
                    "not logged in to {url}: set CAIRN_TOKEN or CAIRN_TOKEN_FILE, or run `cairn login`"
                ));
            }
        };
        Ok(Access { destination, credential })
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

/// A file with several lines is refused, since it could be a private key that was named by mistake.
fn one_token(saved: &str) -> Result<String> {
    let token = text::trim(saved);
    if token.is_empty() || !token.bytes().all(|byte| matches!(byte, b' '..=b'~')) {
        return Err("it should hold one token, on one line, and nothing else".into());
    }
    Ok(token.into())
}

fn saved_login() -> Result<Option<SavedLogin>> {
    let Some(path) = SavedLogin::path(&variable, env::home_dir())?.filter(|path| path.exists()) else {
        return Ok(None);
    };
    let saved = SavedLogin::parse(&files::bytes(&path, MAX_LOGIN_BYTES)?);
    saved.map(Some).ok_or_else(|| files::fault_in(&path, "it is not a saved login: delete it"))
}

/// An empty one is not set.
fn variable(name: &str) -> Result<Option<String>> {
    match env::var(name) {
        Err(VarError::NotUnicode(_)) => Err(format!("{name} is not UTF-8")),
        value => Ok(value.ok().map(|value| text::trim(&value).to_owned()).filter(|value| !value.is_empty())),
    }
}
