//! Reading what the operator names, and writing files whole or not at all.

use std::{
    ffi::OsStr,
    fmt::Display,
    fs::{self, File},
    io::{self, Read, Write},
    path::Path,
};

use cairn_protocol::{text, token::Token};
use serde::{Serialize, de::DeserializeOwned};

use crate::Result;

const MAX_TEXT_BYTES: u64 = 128 << 20;

pub fn bytes(path: &Path, limit: u64) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    match File::open(path).and_then(|file| file.take(limit + 1).read_to_end(&mut bytes)) {
        Ok(length) if length as u64 > limit => {
            Err(fault_in(path, format!("it is over the limit of {} MiB", limit >> 20)))
        }
        Ok(_) => Ok(bytes),
        Err(error) => Err(fault_in(path, error)),
    }
}

pub fn text(path: &Path) -> Result<String> {
    text::decode(&bytes(path, MAX_TEXT_BYTES)?).map_err(|fault| fault_in(path, fault))
}

/// `what` says what the file should hold, for the error.
pub fn json<T: DeserializeOwned>(path: &Path, what: &str) -> Result<T> {
    serde_json::from_str(text::trim(&text(path)?)).map_err(|error| fault_in(path, format!("it is not {what}: {error}")))
}

pub fn save_json(path: &Path, document: &impl Serialize) -> Result<()> {
    let save = || -> io::Result<()> {
        let path = fs::canonicalize(path).or_else(|_| std::path::absolute(path))?;
        // Unlike a plain temporary file it follows the umask: these files are for handing on, and hold no secret.
        let create = |path: &Path| File::create_new(path);
        let mut file = tempfile::Builder::new().make_in(path.parent().ok_or(io::ErrorKind::IsADirectory)?, create)?;
        writeln!(file, "{}", serde_json::to_string_pretty(document)?)?;
        file.as_file().sync_all()?;
        file.persist(&path)?;
        Ok(())
    };
    save().map_err(|error| fault_in(path, format!("it cannot be written: {error}")))
}

pub fn fault_in(path: &Path, fault: impl Display) -> String {
    refuse_secret(path.as_os_str()).err().unwrap_or_else(|| format!("{}: {fault}", path.display()))
}

/// Refuses a secret that was given in place of a file's name, so that no message repeats it.
pub fn refuse_secret(name: &OsStr) -> Result<()> {
    let name = name.to_string_lossy();
    if name.contains("PRIVATE KEY") || Token::new(&*name).parts().is_some() {
        return Err("a secret was given in place of the name of its file".into());
    }
    Ok(())
}
