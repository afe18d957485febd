//! The interface that Docker and Proxmox implement in `drivers`, to observe and change guests of their kinds.

pub mod backups;
pub mod repositories;
pub mod retention;

use cairn_protocol::{
    desired::{self, Kind, Salt},
    report::{Guest, StorageTarget},
    token::Token,
};

use self::backups::{BackupDriver, Repository};
use crate::manage::{gate::Cleared, undo::point::Points};

pub trait Driver: Points + Send {
    fn kinds(&self) -> &'static [Kind];

    /// Why the local settings do not allow this guest, if they do not.
    fn refusal(&self, guest: &desired::Guest) -> Option<String>;

    /// Lists every guest that this agent owns, or fails: the list is never partial. It changes nothing.
    fn observe(&mut self, salt: &Salt) -> Result<Vec<Guest>, String>;

    /// In words, each piece of data that an observed guest has outside its volumes.
    fn unnamed_data(&self, guest: &Guest) -> Vec<String>;

    /// The name and durable id of each guest with data in the driver's records from version 0.1.0, which kept no data
    /// history.
    fn remembered(&self) -> Vec<(String, String)> {
        Vec::new()
    }

    /// Finishes or undoes any change that a crash interrupted, and returns whether there was one. Call it after
    /// `observe`.
    fn clean_up(&mut self) -> Result<bool, String>;

    /// The slow and harmless part of making a guest, such as fetching its image. It comes before an op is spent.
    fn prepare(&mut self, guest: &desired::Guest) -> Result<(), String>;

    /// Acts on the guest as it was last observed, so that a namesake that has appeared since is safe.
    fn apply(&mut self, cleared: &Cleared) -> Result<(), String>;

    /// The storage targets that the driver knows of and the local settings allow, reachable or not.
    fn storage(&mut self) -> Result<Vec<StorageTarget>, String> {
        Ok(Vec::new())
    }

    /// `None` if its guests cannot be backed up.
    fn backup_driver(&mut self) -> Option<&mut dyn BackupDriver> {
        None
    }

    /// Like [`Self::backup_driver`], for a driver that is expected to have one.
    fn backups(&mut self) -> Result<&mut dyn BackupDriver, &'static str> {
        self.backup_driver().ok_or("its driver takes no backups")
    }

    /// Whether it can keep backups in this repository.
    fn can_use(&mut self, repo: Repository) -> bool {
        self.backup_driver().is_some_and(|backups| backups.location(repo).is_some())
    }
}

/// The salt for an observation whose digests are never reported.
pub fn no_salt() -> Salt {
    Salt(Token::new(""))
}
