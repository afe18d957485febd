//! The destructive things that an op can ask for.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::PublicKey;
use crate::iter::IterExt;

/// Among the `changes` of a rebuild: another golden image, for which the root disk is destroyed.
pub const VERSION_CHANGE: &str = "version";

/// What is to be done, and to what. An op and a planned change match when their intents are equal.
///
/// It is loosely typed so that a newer agent's passes through an older hub. [`OpKind`] is what it means.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
pub struct Intent {
    pub op_type: String,
    /// A durable id, which no namesake has.
    pub target: String,
    pub params: Value,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub enum OpKind {
    /// Removes the guest, these volumes, and whatever else it has stored. The target is the guest.
    #[serde(rename = "guest.remove")]
    RemoveGuest { guest: String, kind: String, volumes: Vec<VolumeRef> },
    /// Runs something else beside the guest's data. The target is the guest.
    #[serde(rename = "guest.rebuild")]
    RebuildGuest {
        guest: String,
        /// What needs the signature: some of `repository`, `version`, `environment`, `ports` and `mounts`.
        changes: Vec<String>,
        /// Null where the guest is gone, and what it ran is not known. A golden image is named by its version.
        from_image: Option<String>,
        /// From here on, all that the guest will have, changed or not.
        image: Option<String>,
        env: BTreeMap<String, String>,
        /// Keyed digests, by name.
        secrets: BTreeMap<String, String>,
        ports: Vec<String>,
        /// By the volume's name.
        mounts: BTreeMap<String, String>,
        /// The data that it has now.
        volumes: Vec<VolumeRef>,
    },
    /// Makes a change that needs no signature but for this: the host cannot keep an undo point. The target is the guest.
    #[serde(rename = "guest.replace")]
    ChangeWithoutUndo {
        guest: String,
        /// In words.
        change: String,
        /// What the guest will run.
        image: Option<String>,
        env: BTreeMap<String, String>,
        /// A keyed digest of its whole spec.
        spec: String,
        /// The guests whose data or files the change comes beside.
        exposed: Vec<String>,
    },
    /// Starts a guest without data that it once had. The target is the guest as it was.
    #[serde(rename = "guest.reset")]
    ResetGuest { guest: String, lost: Vec<String> },
    /// The target is the volume.
    #[serde(rename = "volume.drop")]
    DropVolume { guest: String, volume: String },
    /// The target is the volume.
    #[serde(rename = "volume.shrink")]
    ShrinkVolume { guest: String, volume: String, size_gib: u32 },
    /// Takes its role from a storage target, and leaves what is on it. The target, here and below, is its durable id.
    #[serde(rename = "storage.detach")]
    DetachStorage { role: String },
    /// `contents` is what the agent found on the drive, so an op does not hold for anything that is put there later.
    #[serde(rename = "storage.format")]
    FormatDrive { drive: String, contents: String },
    #[serde(rename = "storage.wipe")]
    WipeDrive { drive: String, contents: String },
    #[serde(rename = "backups.shorten")]
    ShortenBackups { from_days: u32, keep_days: u32 },
    /// Takes the backup policy from a target.
    #[serde(rename = "backups.stop")]
    StopBackups { every_hours: u32 },
    #[serde(rename = "backups.slow")]
    SlowBackups { from_hours: u32, every_hours: u32 },
    /// `token` is a keyed digest, and the target is that of the token in force, or `none`.
    #[serde(rename = "tunnel.change")]
    ChangeTunnel { account: String, tunnel: String, token: String },
    /// The target is [`super::KeySet::durable_id`] of the keys that are replaced.
    #[serde(rename = "keys.change")]
    ChangeKeys(KeyChange),
    /// The target is the version that runs now.
    #[serde(rename = "agent.downgrade")]
    DowngradeAgent { version: String, sha256: String },
    /// The target is the execution. `parameters` is the JSON text that the program reads.
    #[serde(rename = "action.run")]
    RunAction { action: String, parameters: String },
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct VolumeRef {
    pub name: String,
    pub durable_id: String,
}

/// All the keys that are pinned afterwards.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct KeyChange {
    pub operational: Vec<PublicKey>,
    pub recovery: Vec<PublicKey>,
    /// Null leaves the hub's command key as it is.
    pub command: Option<PublicKey>,
}

impl OpKind {
    pub fn on(&self, target: &str) -> Intent {
        // A variant is written as an object of one member.
        let member = serde_json::to_value(self)
            .ok()
            .and_then(|mut value| std::mem::take(value.as_object_mut()?).into_iter().next());
        let (op_type, params) = member.unwrap_or_default();
        Intent { op_type, target: target.to_owned(), params }
    }
}

impl Intent {
    /// Fails for a type that this version does not know, and for params with anything more or less than it takes.
    pub fn op_kind(&self) -> Result<OpKind, String> {
        let tagged = Value::Object(std::iter::once((self.op_type.clone(), self.params.clone())).collect_by_insert());
        let op_kind: OpKind = serde_json::from_value(tagged).map_err(|error| format!("{:.200}", error.to_string()))?;
        if op_kind.on(&self.target) == *self { Ok(op_kind) } else { Err("its params are not complete".into()) }
    }
}

impl KeyChange {
    /// `command` is the command key in force, which stays if this names none.
    pub fn check(&self, signatures_needed: u32, command: Option<&PublicKey>) -> Result<(), String> {
        if self.operational.len() < signatures_needed.max(1) as usize {
            return Err(format!("it would leave fewer operational keys than the {signatures_needed} that must sign"));
        }
        let all: Vec<_> =
            self.operational.iter().chain(&self.recovery).chain(self.command.as_ref().or(command)).collect();
        match all.iter().enumerate().find(|(at, key)| all[..*at].iter().any(|other| other.shares_secret_with(key))) {
            Some((_, key)) => Err(format!("it names {} twice, or in two roles", key.fingerprint())),
            None => Ok(()),
        }
    }
}
