//! A network share in memory, with the backups on it.

use std::sync::{Arc, Mutex, MutexGuard};

use cairn_agent::manage::driver::{
    backups::{BackupDriver, Label, Repository, StoredBackup},
    retention::Expired,
};
use cairn_protocol::report::StorageTarget;

use crate::engine::{Engine, Simulated, WORD_BYTES};

pub const TARGET: &str = "restic:share";

#[derive(Default)]
pub struct Folder {
    /// Each with its key's fingerprint.
    pub backups: Vec<(String, StoredBackup, Simulated)>,
    /// The other of the share and the folder that it is mounted on.
    pub hidden: Vec<(String, StoredBackup, Simulated)>,
    serial: u32,
}

#[derive(Clone, Default)]
pub struct Share(Arc<Mutex<Folder>>);

impl Share {
    pub fn folder(&self) -> MutexGuard<'_, Folder> {
        self.0.lock().unwrap()
    }

    pub fn add(&self, fingerprint: String, label: Label, guest: Simulated) {
        let mut folder = self.folder();
        folder.serial += 1;
        let size_bytes = Some(guest.live().in_volumes().len() as u64 * WORD_BYTES);
        let saved = StoredBackup { id: folder.serial.to_string(), label, size_bytes };
        folder.backups.push((fingerprint, saved, Simulated { container: None, ..guest }));
    }
}

impl BackupDriver for Engine {
    fn location(&self, _: Repository) -> Option<String> {
        Some(TARGET.into())
    }

    fn list(&mut self, repo: Repository) -> Result<Vec<StoredBackup>, String> {
        let (folder, fingerprint) = (self.share.folder(), repo.key.fingerprint());
        Ok(folder.backups.iter().filter(|(its, ..)| *its == fingerprint).map(|(_, saved, _)| saved.clone()).collect())
    }

    fn back_up(&mut self, repo: Repository, label: &Label) -> Result<(), String> {
        let guest = self.state().guests[&label.guest].clone();
        self.share.add(repo.key.fingerprint(), label.clone(), guest);
        self.state().tick();
        Ok(())
    }

    fn forget(&mut self, _: Repository, expired: &[Expired]) -> Result<(), String> {
        self.share.folder().backups.retain(|(_, saved, _)| !expired.iter().any(|it| it.saved() == saved));
        Ok(())
    }

    fn test(&mut self, repo: Repository, saved: &StoredBackup) -> Result<(), String> {
        self.list(repo)?.contains(saved).then_some(()).ok_or_else(|| "it is gone".into())
    }

    fn restore(&mut self, _: Repository, saved: &StoredBackup, new_id: &str) -> Result<(), String> {
        let (.., guest) = self.share.folder().backups.iter().find(|(_, other, _)| other == saved).cloned().unwrap();
        let (mut state, name) = (self.state(), &saved.label.guest);
        if state.guests.get(name).is_some_and(|there| there.id != new_id) {
            return Err("a restore overwrites nothing".into());
        }
        let mut whole = Simulated { id: new_id.into(), owner: self.owner.clone(), ..guest };
        whole.volumes.iter_mut().for_each(|(volume, (id, _))| *id = format!("{new_id}-{volume}"));
        let mut half = whole.clone();
        half.volumes.values_mut().for_each(|(_, words)| words.clear());
        for stage in [half, whole] {
            state.guests.insert(name.clone(), stage);
            state.tick();
        }
        Ok(())
    }

    fn store_wrapped_keys(&mut self, _: Repository, _: &[String]) -> Result<bool, String> {
        Ok(false)
    }

    fn find_wrapped_keys(&mut self, _: &StorageTarget) -> Result<Vec<String>, String> {
        Ok(Vec::new())
    }
}
