//! Where the token comes from.

use std::path::{Path, PathBuf};

use cairn_protocol::{text, token::Token};

use super::read_file;
use crate::state::write_secret;
#[cfg(windows)]
use crate::windows::seal;

/// Starts a token that DPAPI has encrypted. One that someone wrote into the file as it is works too.
const SEALED: &str = "cairn-dpapi:";
/// Far above any real token, and within what servers take in one header.
const MAX_TOKEN_BYTES: usize = 8000;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum TokenSource {
    Given(Token),
    File(PathBuf),
}

impl TokenSource {
    pub fn read(&self) -> Result<Token, String> {
        match self {
            Self::Given(token) => Ok(token.clone()),
            Self::File(path) => read_file(path)
                .map_err(|error| error.to_string())
                .and_then(|bytes| from_file(&text::decode(&bytes)?))
                .map_err(|fault| format!("cannot use the token file {}: {fault}", shown(path))),
        }
    }
}

/// Replaces the file whole, readable by its owner alone. What could not be read back is never written.
pub fn save(path: &Path, token: &Token) -> Result<(), String> {
    parse(token.expose())
        .and_then(|token| for_file(&token))
        .and_then(|line| write_secret(path, format!("{line}\n").as_bytes()).map_err(|error| error.to_string()))
        .map_err(|fault| format!("cannot save the token in {}: {fault}", shown(path)))
}

#[cfg(windows)]
fn for_file(token: &Token) -> Result<String, String> {
    Ok(format!("{SEALED}{}", seal::seal(token.expose())?))
}

#[cfg(not(windows))]
fn for_file(token: &Token) -> Result<String, String> {
    Ok(token.expose().to_owned())
}

fn from_file(saved: &str) -> Result<Token, String> {
    match text::trim(saved).strip_prefix(SEALED) {
        #[cfg(windows)]
        Some(sealed) => parse(&seal::open(sealed)?),
        #[cfg(not(windows))]
        Some(_) => Err("it was encrypted on Windows, and only that machine can read it".into()),
        None => parse(saved),
    }
}

/// Tokens imported from other systems have no set shape, so this refuses only what no header can carry.
pub fn parse(saved: &str) -> Result<Token, String> {
    match text::trim(saved) {
        "" => Err("it is empty".into()),
        token if token.contains('\n') => Err("it has more than one line, and should hold the token alone".into()),
        token if token.contains(|c: char| c.is_control() && c != '\t') => Err("it has a control character".into()),
        token if token.len() > MAX_TOKEN_BYTES => Err(format!("it is longer than {MAX_TOKEN_BYTES} bytes")),
        token => Ok(Token::new(token)),
    }
}

/// A token given where its file's name belongs must not reach the log either.
pub fn shown(path: &Path) -> String {
    let as_token = Token::new(path.file_name().unwrap_or_default().to_string_lossy());
    match as_token.parts() {
        Some(_) => format!("{as_token} (this is a token, not a file's name)"),
        None => path.display().to_string(),
    }
}
