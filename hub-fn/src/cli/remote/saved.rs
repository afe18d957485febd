//! The saved login: one file that only its owner can read.

use std::{
    fs,
    io::{self, Write},
    path::{Path, PathBuf},
};

use anyhow::{Context, Result};
use cairn_protocol::{base_url::BaseUrl, token::Token};
use serde::{Deserialize, Serialize};

use super::failure::invalid;
use crate::start::variable;

#[derive(Clone, Serialize, Deserialize)]
pub struct SavedLogin {
    pub hub_url: String,
    pub ca_file: Option<PathBuf>,
    pub client_cert: Option<PathBuf>,
    pub client_key: Option<PathBuf>,
    pub insecure_http: bool,
    pub user: String,
    /// The login's cookie, as `name=value`. None after `cairn logout`.
    pub login: Option<Token>,
    /// Outlives the login. With it, someone else's wrong guesses do not use up this machine's attempts.
    pub device: Option<Token>,
}

impl SavedLogin {
    pub fn load() -> Result<Option<Self>> {
        let Some(path) = path()? else { return Ok(None) };
        let bytes = match fs::read(&path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
            read => read.with_context(|| format!("cannot read the saved login {}", path.display()))?,
        };
        // The parser's own message could quote the cookie.
        let saved = cairn_protocol::text::decode(&bytes).ok().and_then(|text| serde_json::from_str(&text).ok());
        saved.map(Some).ok_or_else(|| invalid(format!("{} is not a saved login: delete it", path.display())))
    }

    pub fn is_for(&self, hub: &BaseUrl) -> bool {
        self.hub_url.parse().as_ref() == Ok(hub)
    }

    pub fn save(&self) -> Result<()> {
        let path = path()?.context("there is no home directory to save the login in: set CAIRN_LOGIN_FILE")?;
        let saved = replace(&path, &serde_json::to_vec_pretty(self)?);
        saved.with_context(|| format!("cannot save the login in {}", path.display()))
    }
}

fn path() -> Result<Option<PathBuf>> {
    let config = variable("XDG_CONFIG_HOME")?.map(PathBuf::from);
    let config = config.or_else(|| Some(std::env::home_dir()?.join(".config")));
    Ok(variable("CAIRN_LOGIN_FILE")?.map(PathBuf::from).or(config.map(|folder| folder.join("cairn/login.json"))))
}

/// A temporary file is its owner's alone from the start, whatever the umask or the mode of the file that it replaces.
fn replace(path: &Path, contents: &[u8]) -> io::Result<()> {
    let path = std::path::absolute(path)?;
    let folder = path.parent().ok_or(io::ErrorKind::IsADirectory)?;
    let mut builder = fs::DirBuilder::new();
    #[cfg(unix)]
    std::os::unix::fs::DirBuilderExt::mode(&mut builder, 0o700);
    builder.recursive(true).create(folder)?;
    let mut file = tempfile::NamedTempFile::new_in(folder)?;
    file.write_all(contents)?;
    file.as_file().sync_all()?;
    file.persist(&path)?;
    Ok(())
}
