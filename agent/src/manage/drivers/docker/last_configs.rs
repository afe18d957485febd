//! The config of the last container of each guest. If a container is removed by hand, this shows that creating it again
//! runs nothing new on the data. It also ties a guest to its anonymous volumes, which have no labels.

use std::{
    collections::BTreeMap,
    path::{Path, PathBuf},
};

use super::{config::ContainerConfig, inventory::OwnedGuest};
use crate::{log, manage::records::spare};

pub struct LastConfigs {
    path: PathBuf,
    /// By the guest's durable id.
    entries: BTreeMap<String, ContainerConfig>,
}

impl LastConfigs {
    pub fn load(directory: &Path) -> Self {
        let path = directory.join(spare::DOCKER_GUESTS);
        Self { entries: spare::read_or_default(&path), path }
    }

    pub fn recall(&self, id: &str) -> Option<&ContainerConfig> {
        self.entries.get(id)
    }

    /// Each entry with its guest's durable id.
    pub fn all(&self) -> impl Iterator<Item = (&String, &ContainerConfig)> {
        self.entries.iter()
    }

    pub fn note(&mut self, OwnedGuest { name, id, .. }: &OwnedGuest, config: &ContainerConfig) {
        let entry = ContainerConfig { guest: Some(name.clone()), ..config.clone() };
        self.edit(|entries| drop(entries.insert(id.clone(), entry)));
    }

    /// Writes only if the edit changed something.
    pub fn edit(&mut self, edit: impl FnOnce(&mut BTreeMap<String, ContainerConfig>)) {
        let before = serde_json::to_vec(&self.entries).ok();
        edit(&mut self.entries);
        if before != serde_json::to_vec(&self.entries).ok()
            && let Err(fault) = spare::write(&self.path, &self.entries)
        {
            log::warn(&fault);
            // A stale entry could pass a different program off as the one that last ran, so remove the file.
            spare::remove(&self.path).unwrap_or_else(|fault| log::warn(&fault));
        }
    }
}
