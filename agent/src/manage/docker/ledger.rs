//! What last ran on each guest's volumes. When a container is removed by hand, this is what shows that making it again
//! puts nothing new beside the data. Without an entry that needs a signature, so losing the file is safe.

use std::{
    collections::BTreeMap,
    path::{Path, PathBuf},
};

use super::blueprint::Blueprint;
use crate::{log, state};

pub struct Ledger {
    path: PathBuf,
    /// By the guest's durable id.
    entries: BTreeMap<String, Blueprint>,
}

impl Ledger {
    pub fn load(directory: &Path) -> Self {
        let path = directory.join("docker-guests.json");
        let entries = state::read_json(&path).inspect_err(|fault| log::warn(fault)).ok().flatten().unwrap_or_default();
        Self { path, entries }
    }

    pub fn recall(&self, id: &str) -> Option<&Blueprint> {
        self.entries.get(id)
    }

    pub fn note(&mut self, id: &str, blueprint: &Blueprint) {
        self.edit(|entries| drop(entries.insert(id.to_owned(), blueprint.clone())));
    }

    /// Writes only if the edit changed something.
    pub fn edit(&mut self, edit: impl FnOnce(&mut BTreeMap<String, Blueprint>)) {
        let before = serde_json::to_vec(&self.entries).ok();
        edit(&mut self.entries);
        if before != serde_json::to_vec(&self.entries).ok()
            && let Err(fault) = state::write_json(&self.path, &self.entries)
        {
            log::warn(&fault);
            // An entry that is out of date would vouch for what ran before.
            let _ = std::fs::remove_file(&self.path);
        }
    }
}
