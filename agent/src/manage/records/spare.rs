//! A second copy of each file in the state directory that data or trust depends on, so that losing one changes nothing.

use std::{
    fs::{self, File},
    io,
    path::{Path, PathBuf},
};

use serde::{
    Serialize,
    de::{DeserializeOwned, IgnoredAny},
};

use crate::{
    log,
    state::{self, cannot},
};

pub const GUESTS: &str = "guests.json";
pub const DOCKER_GUESTS: &str = "docker-guests.json";
pub const UNDO: &str = "undo.json";
pub const STORAGE: &str = "storage.json";
pub const RESTORE: &str = "restore.json";
pub const REPOSITORIES: &str = "repositories.json";
pub const LINE: &str = "backup-line.json";
pub const ESCROWS: &str = "escrows.json";
pub const CHANGED_KEYS: &str = "changed-keys.json";
const RECORDS: [&str; 10] =
    [GUESTS, DOCKER_GUESTS, UNDO, STORAGE, RESTORE, REPOSITORIES, LINE, ESCROWS, CHANGED_KEYS, state::PINNED_KEYS];

pub fn of(path: &Path) -> PathBuf {
    path.with_added_extension("spare")
}

/// Reads the file, or its spare if that fails. If both fail, it returns the result for the file.
pub fn read_with<T>(path: &Path, read: impl Fn(&Path) -> Result<Option<T>, String>) -> Result<Option<T>, String> {
    match read(path) {
        Ok(Some(found)) => Ok(Some(found)),
        lost => read(&of(path)).ok().flatten().map_or(lost, |found| Ok(Some(found))),
    }
}

pub fn read<T: DeserializeOwned>(path: &Path) -> Result<Option<T>, String> {
    read_with(path, state::read_json)
}

/// For a record that the agent can do without. One that cannot be read is logged, and counts as empty.
pub fn read_or_default<T: DeserializeOwned + Default>(path: &Path) -> T {
    read(path).inspect_err(|fault| log::warn(fault)).ok().flatten().unwrap_or_default()
}

pub fn write(path: &Path, value: &impl Serialize) -> Result<(), String> {
    write_bytes(path, &serde_json::to_vec(value).map_err(|error| error.to_string())?)
}

/// Writes the spare first, so that it is never the older of the two.
pub fn write_bytes(path: &Path, bytes: &[u8]) -> Result<(), String> {
    let _alone = lock(state::directory_of(path));
    let written = state::write_secret(&of(path), bytes).and_then(|()| state::write_secret(path, bytes));
    written.map_err(cannot("write", path))
}

#[cfg(any(unix, test))]
pub fn remove(path: &Path) -> Result<(), String> {
    let _alone = lock(state::directory_of(path));
    let remove = |path: &Path| state::if_found(fs::remove_file(path)).map(drop).map_err(cannot("remove", path));
    remove(&of(path)).and_then(|()| remove(path))
}

/// Repairs each file from its spare, and each spare from its file.
pub fn mend_records(directory: &Path) {
    let (identity, _alone) = (directory.join(state::IDENTITY), lock(directory));
    let is_json = |bytes: &[u8]| serde_json::from_slice::<IgnoredAny>(bytes).is_ok();
    RECORDS.iter().for_each(|name| mend(&directory.join(name), &is_json));
    // A person removes this file to let the host be renamed, so a missing one is not put back. Its spare serves an undo
    // with no hub.
    if directory.join(state::PINNED_HOST).exists() {
        mend(&directory.join(state::PINNED_HOST), &is_json);
    }
    // A person removes the identity to give a cloned machine its own. So it is put back only on a host that has guests.
    if identity.exists() || [GUESTS, DOCKER_GUESTS, RESTORE].iter().any(|name| directory.join(name).exists()) {
        mend(&identity, &|bytes| state::parse_identity(bytes).is_some());
    }
}

/// The agent's identity. `None` if no agent has run in this directory.
pub fn identity(directory: &Path) -> Result<Option<String>, String> {
    read_with(&directory.join(state::IDENTITY), |path| match fs::read(path) {
        Ok(bytes) => state::parse_identity(&bytes).map(Some).ok_or_else(|| format!("{} is damaged", path.display())),
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
        Err(error) => Err(format!("cannot read the identity in {}: {error}", directory.display())),
    })
}

/// Repairs one pair. If both copies are valid and differ, the main file wins, since people edit some of them.
fn mend(path: &Path, is_whole: &dyn Fn(&[u8]) -> bool) {
    let [first, second] = [path, &of(path)].map(fs::read);
    // A file that cannot be read just now may still be valid, so it is left alone.
    let is_lost = first.as_ref().map_or_else(|error| error.kind() == io::ErrorKind::NotFound, |it| !is_whole(it));
    let mended = match (first, second.ok()) {
        (Ok(first), second) if !is_lost && second.as_ref() != Some(&first) => state::write_secret(&of(path), &first),
        (_, Some(second)) if is_lost && is_whole(&second) => {
            log::warn(&format!("{} was missing or damaged, and is put back from its spare", path.display()));
            state::write_secret(path, &second)
        }
        _ => Ok(()),
    };
    mended.unwrap_or_else(|error| log::warn(&format!("cannot keep a spare of {}: {error}", path.display())));
}

/// Locks out commands that write beside the running agent. The lock is on the directory, since a lock file could end up
/// owned by root.
fn lock(directory: &Path) -> Option<File> {
    File::open(directory).ok().filter(|directory| directory.lock().is_ok())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn either_copy_can_be_lost_or_damaged_and_an_edit_wins() {
        let home = tempfile::tempdir().unwrap();
        let path = home.path().join(STORAGE);
        write(&path, &[1]).unwrap();
        for (victim, is_removed) in [(&path, true), (&of(&path), true), (&path, false), (&of(&path), false)] {
            if is_removed {
                fs::remove_file(victim).unwrap()
            } else {
                fs::write(victim, "[").unwrap()
            }
            assert_eq!(read(&path), Ok(Some([1])));
            mend_records(home.path());
            assert_eq!([&path, &of(&path)].map(|path| fs::read(path).unwrap()), [b"[1]"; 2]);
        }
        fs::write(&path, "[2]").unwrap();
        mend_records(home.path());
        assert_eq!(state::read_json(&of(&path)), Ok(Some([2])));
        remove(&path).unwrap();
        mend_records(home.path());
        assert_eq!(read::<[u8; 1]>(&path), Ok(None));
    }
}
