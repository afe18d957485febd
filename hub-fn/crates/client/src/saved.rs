//! The saved login: one file that only its owner can read.

use std::{
    fs,
    io::{self, Write},
    path::{Path, PathBuf},
};

use anyhow::{Context, Result};
use cairn_protocol::login::SavedLogin;

use crate::{environment::variable, failure::invalid};

pub fn load() -> Result<Option<SavedLogin>> {
    let Some(path) = path()? else { return Ok(None) };
    let bytes = match fs::read(&path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
        read => read.with_context(|| format!("cannot read the saved login {}", path.display()))?,
    };
    SavedLogin::parse(&bytes)
        .map(Some)
        .ok_or_else(|| invalid(format!("{} is not a saved login: delete it", path.display())))
}

pub fn save(login: &SavedLogin) -> Result<()> {
    let path = path()?.context("there is no home directory to save the login in: set CAIRN_LOGIN_FILE")?;
    let saved = replace(&path, &serde_json::to_vec_pretty(login)?);
    saved.with_context(|| format!("cannot save the login in {}", path.display()))
}

fn path() -> Result<Option<PathBuf>> {
    SavedLogin::path(&|name| variable(name).map_err(|fault| fault.to_string()), std::env::home_dir()).map_err(invalid)
}

/// Writes through a temporary file, which only its owner can read, whatever the umask or the old file's mode.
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
