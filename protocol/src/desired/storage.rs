//! The storage manifest: what each drive is for.

use serde::{Deserialize, Serialize};
use strum::{IntoStaticStr, VariantArray};

use crate::signed::OpKind;

pub const DEFAULT_RESTORE_TEST_DAYS: u32 = 7;
/// Backups more than a week apart are little better than none, so a change to that needs a signature.
const LONGEST_UNSIGNED_HOURS: u32 = 7 * 24;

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

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, IntoStaticStr, VariantArray)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema), schemars(rename = "StorageRole"))]
pub enum Role {
    Data,
    Backup,
    /// For a drive: nothing is to be left on it, and it is not mounted.
    Wiped,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, IntoStaticStr, VariantArray)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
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
    /// Left out, 7. With 0, no restore is tried.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub restore_test_days: Option<u32>,
}

impl Role {
    pub fn name(self) -> &'static str {
        self.into()
    }
}

impl Storage {
    /// The next change that needs a signature on the way from this storage to `new`, if there is one. `kept_days` is how
    /// long its backups are kept now.
    pub fn op_kind_for(&self, kept_days: Option<u32>, new: Option<&Self>) -> Option<OpKind> {
        if self.role == Role::Wiped {
            return None;
        }
        let Some(new) = new.filter(|new| new.role == self.role) else {
            return Some(OpKind::DetachStorage { role: self.role.name().into() });
        };
        match (self.backup, new.backup) {
            (Some(old), None) => Some(OpKind::StopBackups { every_hours: old.every_hours }),
            (Some(old), Some(new)) if new.every_hours > old.every_hours.max(LONGEST_UNSIGNED_HOURS) => {
                Some(OpKind::SlowBackups { from_hours: old.every_hours, every_hours: new.every_hours })
            }
            (_, new) => {
                let (from_days, keep_days) = (kept_days?, new?.keep_days);
                (keep_days < from_days).then_some(OpKind::ShortenBackups { from_days, keep_days })
            }
        }
    }
}

impl BackupPolicy {
    /// How often a restore is tried. `None` for never.
    pub fn test_days(&self) -> Option<u32> {
        Some(self.restore_test_days.unwrap_or(DEFAULT_RESTORE_TEST_DAYS)).filter(|days| *days > 0)
    }
}

impl Class {
    pub fn name(self) -> &'static str {
        self.into()
    }
}
