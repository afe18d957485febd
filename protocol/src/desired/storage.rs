//! The storage manifest: what each drive is for.

use serde::{Deserialize, Serialize};

use crate::signed::Deed;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema), schemars(rename = "DesiredStorage"))]
pub struct Storage {
    /// As the host reports it.
    pub durable_id: String,
    pub role: Role,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub class: Option<Class>,
    /// For the role `backup`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub backup: Option<BackupPolicy>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema), schemars(rename = "StorageRole"))]
pub enum Role {
    Data,
    Backup,
    /// For a drive: nothing is to be left on it, and it is not mounted.
    Wiped,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema), schemars(rename = "StorageClass"))]
pub enum Class {
    Fast,
    Slow,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
pub struct BackupPolicy {
    pub every_hours: u32,
    /// An age, not a count: a count could be used up by taking backups more often.
    pub keep_days: u32,
    /// Left out, no restore is tried.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub restore_test_days: Option<u32>,
}

impl Role {
    pub fn name(self) -> &'static str {
        match self {
            Self::Data => "data",
            Self::Backup => "backup",
            Self::Wiped => "wiped",
        }
    }

    /// What an op must allow before storage with this role, and backups kept for `kept_days`, becomes `new`.
    pub fn deed_for(self, kept_days: Option<u32>, new: Option<&Storage>) -> Option<Deed> {
        if self == Self::Wiped {
            return None;
        }
        let Some(new) = new.filter(|new| new.role == self) else {
            return Some(Deed::DetachStorage { role: self.name().into() });
        };
        let (from_days, keep_days) = (kept_days?, new.backup?.keep_days);
        (keep_days < from_days).then_some(Deed::ShortenBackups { from_days, keep_days })
    }
}

impl Class {
    pub fn name(self) -> &'static str {
        match self {
            Self::Fast => "fast",
            Self::Slow => "slow",
        }
    }
}
