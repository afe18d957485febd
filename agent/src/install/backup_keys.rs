//! Keeps a purge from deleting the only keys to this host's backups.

use std::{
    fs, io,
    path::{Path, PathBuf},
};

use cairn_protocol::{escrow::Escrow, text};

use super::{files, service::Layout};
use crate::{
    hub::Client,
    log,
    manage::{
        keys::{backup::BackupKey, escrow},
        records::spare,
    },
    settings::{ConfigFile, Environment, Key, Settings},
    state::{self, cannot},
};

/// The prefix of the backup key's file. It also matches spares, replaced keys and copies that somebody made.
const KEYS: &str = "backup-key";

/// A key, and its escrows that the hub has just acknowledged.
pub struct Escrowed(BackupKey, Vec<Escrow>);

/// Fails while the host's key has no recovery code. The record on the host does not show whether an escrow ever left
/// it, so each is handed in again.
pub fn escrowed(layout: &Layout, environment: &Environment) -> Result<Option<Escrowed>, String> {
    let Ok(Some(key)) = BackupKey::read(&layout.state_dir) else { return Ok(None) };
    let escrows = escrow::of_key(&layout.state_dir, &key).unwrap_or_default();
    if escrows.is_empty() {
        let mut its = files_named(&layout.state_dir, KEYS)?;
        its.retain(|path| read(path).is_ok_and(|contents| is_key(&contents, &key)));
        let its: Vec<_> = its.iter().map(|path| path.display().to_string()).collect();
        return Err(format!(
            "the only key to this host's backups has no recovery code. Run `cairn-agent escrow` for one, or give the \
             backups up by deleting {}",
            its.join(" and ")
        ));
    }
    let handed_in = hand_in(&escrows, layout, environment);
    let handed_in = handed_in.inspect_err(|fault| log::warn(&format!("the hub may not have the wrapped key: {fault}")));
    Ok(handed_in.ok().map(|()| Escrowed(key, escrows)))
}

/// Copies every key and wrapped key but those that are `escrowed` out of the state. Returns the text to print.
pub fn set_aside(layout: &Layout, escrowed: Option<&Escrowed>) -> Result<String, String> {
    let mut said = String::new();
    for (start, name) in [(KEYS, "cairn-backup-key"), (spare::ESCROWS, "cairn-escrows")] {
        for path in files_named(&layout.state_dir, start)? {
            let contents = read(&path).map_err(|error| {
                format!("{} may open this host's backups, and cannot be read ({error}): move it away", path.display())
            })?;
            if !escrowed.is_some_and(|escrowed| escrowed.covers(&contents)) {
                let kept = keep(&layout.kept_keys, name, &contents)?;
                let (path, kept) = (path.display(), kept.display());
                said += &format!("{path} may be the only way into this host's backups, so it is kept as {kept}\n");
            }
        }
    }
    Ok(said)
}

impl Escrowed {
    fn covers(&self, contents: &[u8]) -> bool {
        let escrows = serde_json::from_slice::<Vec<Escrow>>(contents);
        is_key(contents, &self.0) || escrows.is_ok_and(|all| all.iter().all(|escrow| self.1.contains(escrow)))
    }
}

fn hand_in(escrows: &[Escrow], layout: &Layout, environment: &Environment) -> Result<(), String> {
    let place = [(Key::StateDir, layout.state_dir.to_string_lossy().into_owned())];
    let settings = Settings::resolve(&place, &Environment::default(), Some(ConfigFile::read(&layout.config)?))?;
    let (client, token) = (Client::new(&settings, environment)?, settings.required_token()?.read()?);
    escrows.iter().try_for_each(|escrow| client.escrow(&token, escrow))
}

fn is_key(contents: &[u8], key: &BackupKey) -> bool {
    text::decode(contents).is_ok_and(|saved| text::trim(&saved) == key.text())
}

/// Reads only a regular file, since reading a pipe would never end.
fn read(path: &Path) -> io::Result<Vec<u8>> {
    if fs::metadata(path)?.is_file() { fs::read(path) } else { Err(io::Error::other("it is not a file")) }
}

fn files_named(state_dir: &Path, start: &str) -> Result<Vec<PathBuf>, String> {
    if !state_dir.try_exists().map_err(cannot("read", state_dir))? {
        return Ok(Vec::new());
    }
    let mut found = Vec::new();
    for entry in fs::read_dir(state_dir).map_err(cannot("read", state_dir))? {
        let name = entry.map_err(cannot("read", state_dir))?.file_name();
        if name.to_string_lossy().starts_with(start) {
            found.push(state_dir.join(name));
        }
    }
    found.sort_unstable();
    Ok(found)
}

/// Saves a copy under the first free number, or reuses an earlier copy that has the same contents.
fn keep(folder: &Path, name: &str, contents: &[u8]) -> Result<PathBuf, String> {
    files::make_folder(folder)?;
    let fits = |path: &PathBuf| fs::symlink_metadata(path).is_err() || fs::read(path).is_ok_and(|it| it == contents);
    let path = (1..u32::MAX).map(|number| folder.join(format!("{name}.{number}"))).find(fits);
    let path = path.ok_or("no name is free for a key")?;
    state::write_secret(&path, contents).map_err(cannot("write", &path))?;
    Ok(path)
}
