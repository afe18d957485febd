//! The interface through which a driver backs up and restores its guests.

use cairn_protocol::{Timestamp, report::StorageTarget};
use serde::{Deserialize, Serialize};

use super::retention::Expired;
use crate::manage::keys::{backup::BackupKey, pinned::Trust};

/// The place of one host's backups: a storage target, and the backup key that encrypts them.
#[derive(Clone, Copy)]
pub struct Repository<'a> {
    /// The target as it was just observed.
    pub target: &'a StorageTarget,
    pub key: &'a BackupKey,
}

/// The description that is saved with each backup. It is sealed with the backup key, so nobody else can forge it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Label {
    pub guest: String,
    /// The guest's durable id.
    pub guest_id: String,
    pub at: Timestamp,
    /// The retention that was in force.
    pub keep_days: u32,
    /// A digest of the tunnel token that was in force.
    pub tunnel: Option<String>,
    /// A line is the series of backups that one machine has taken. The first is 0, and each restore begins a higher
    /// one.
    #[serde(default)]
    pub line: i64,
    /// The signing keys that were pinned.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub trust: Option<Trust>,
}

/// One whole backup of one guest.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct StoredBackup {
    /// The id that restic or the backup server knows it by.
    pub id: String,
    pub label: Label,
    pub size_bytes: Option<u64>,
}

impl StoredBackup {
    pub fn is_empty(&self) -> bool {
        self.size_bytes == Some(0)
    }
}

/// A method that is given a guest acts on the driver's last observation of it.
pub trait BackupDriver {
    /// The repository or namespace on that target, for an operator. `None` if this driver cannot use the target.
    fn location(&self, repo: Repository) -> Option<String>;

    /// Lists every whole backup under this key, or fails: the list is never partial. It changes nothing.
    fn list(&mut self, repo: Repository) -> Result<Vec<StoredBackup>, String>;

    /// Saves the guest's data and its spec as it is observed. It deletes no backup.
    fn back_up(&mut self, repo: Repository, label: &Label) -> Result<(), String>;

    fn forget(&mut self, repo: Repository, expired: &[Expired]) -> Result<(), String>;

    /// Restores to a scratch place, checks the result and removes it. It runs nothing.
    fn test(&mut self, repo: Repository, saved: &StoredBackup) -> Result<(), String>;

    /// Brings the guest back as it was saved, not running, with no key of the old guest, and owned by this agent under
    /// the durable id `new_id`. The next plan then compares it with the desired state, like any guest.
    ///
    /// It overwrites nothing but what an earlier call with the same `new_id` left when it was cut short.
    fn restore(&mut self, repo: Repository, saved: &StoredBackup, new_id: &str) -> Result<(), String>;

    /// Leaves these wrapped keys where they can be read without the backup key. False if there is no such place yet.
    fn store_wrapped_keys(&mut self, repo: Repository, wrapped_keys: &[String]) -> Result<bool, String>;

    /// Returns the texts on the target that may contain wrapped keys, for any backup key.
    fn find_wrapped_keys(&mut self, target: &StorageTarget) -> Result<Vec<String>, String>;
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_label_of_format_1_is_of_the_first_line_and_pins_no_key() {
        let stored = r#"{"guest":"db","guest_id":"1f","at":"2026-03-02T12:00:00.000Z","keep_days":30,"tunnel":null}"#;
        let label: Label = serde_json::from_str(stored).unwrap();
        assert_eq!((label.guest.as_str(), label.line, label.trust), ("db", 0, None));
    }
}
