//! The storage manifest: what each drive is for.

use serde::{Deserialize, Serialize};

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
