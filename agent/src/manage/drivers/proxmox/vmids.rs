//! A file with the numbers of the agent's guests. Without it, a guest that the agent can no longer see would seem to be
//! gone.

use std::{fs, path::Path};

use super::{Done, Executor};
use crate::{
    log,
    manage::records::spare,
    state::{cannot, if_found},
};

pub fn recall(vmid_file: &Path) -> Result<Vec<u64>, String> {
    spare::read_with(vmid_file, read).map(Option::unwrap_or_default)
}

/// Writes only if they differ from those on the disk.
pub fn remember(vmid_file: &Path, numbers: &[u64]) -> Done {
    let has_them = |path: &Path| {
        let known = read(path).map(Option::unwrap_or_default);
        known.is_ok_and(|known| known.len() == numbers.len() && numbers.iter().all(|vmid| known.contains(vmid)))
    };
    if has_them(vmid_file) && has_them(&spare::of(vmid_file)) {
        return Ok(());
    }
    spare::write_bytes(vmid_file, numbers.iter().map(|vmid| format!("{vmid}\n")).collect::<String>().as_bytes())
}

impl Executor<'_> {
    /// Adds a number to the file. Call this before a draft becomes a guest.
    pub fn note(&self, vmid: u64) -> Done {
        let others = recall(self.vmid_file)?.into_iter().filter(|known| *known != vmid);
        remember(self.vmid_file, &others.chain([vmid]).collect::<Vec<_>>())
    }

    /// Takes a number out of the file. If that fails, the next observation corrects it.
    pub fn forget(&self, vmid: u64) {
        let others =
            recall(self.vmid_file).map(|all| all.into_iter().filter(|known| *known != vmid).collect::<Vec<_>>());
        others.and_then(|others| remember(self.vmid_file, &others)).unwrap_or_else(|fault| log::warn(&fault));
    }
}

fn read(path: &Path) -> Result<Option<Vec<u64>>, String> {
    let Some(bytes) = if_found(fs::read(path)).map_err(cannot("read", path))? else { return Ok(None) };
    let numbers: Result<_, _> = String::from_utf8_lossy(&bytes).split_whitespace().map(str::parse).collect();
    numbers.map(Some).map_err(|_| format!("{} should hold the numbers of guests, one a line", path.display()))
}
