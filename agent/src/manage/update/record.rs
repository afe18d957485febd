//! How far an update has come. Every version of the agent must be able to read what any other wrote here.

use std::{fs, path::Path};

use cairn_protocol::orders::Update;
use serde::{Deserialize, Serialize};

use crate::{VERSION, log, state};

const FILE: &str = "update.json";

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Record {
    pub order: Update,
    pub from: String,
    pub stage: Stage,
    /// Why the update is given up.
    pub cause: String,
    /// The name of the file, beside the program, that holds the version `from`.
    pub previous: String,
    /// How often the new version has started since the swap.
    pub starts: u32,
}

#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Stage {
    /// The new version is on trial. If the agent starts in this stage, the trial was interrupted.
    Trying,
    /// The new version passed its trial, and has not yet reported from the program's place.
    Swapped,
    /// The new version has failed to report, and is to put the previous one back.
    Restoring,
    #[default]
    #[serde(other)]
    RolledBack,
}

impl Record {
    pub fn begin(order: Update) -> Self {
        let cause = "the agent was killed, or the machine stopped, during the update".into();
        Self { order, from: VERSION.into(), stage: Stage::Trying, cause, ..Self::default() }
    }

    /// A damaged file counts as none, which costs only one more attempt at the update.
    pub fn load(directory: &Path) -> Option<Self> {
        state::read_json(&directory.join(FILE)).ok().flatten()
    }

    pub fn save(&self, directory: &Path) -> Result<(), String> {
        state::write_json(&directory.join(FILE), self)
    }

    pub fn remove(directory: &Path) {
        let _ = fs::remove_file(directory.join(FILE));
    }

    /// Returns whether that is on the disk.
    pub fn enter(&mut self, stage: Stage, cause: &str, directory: &Path) -> bool {
        (self.stage, self.cause) = (stage, cause.into());
        self.save(directory).inspect_err(|fault| log::warn(fault)).is_ok()
    }

    pub fn is_on_probation(&self) -> bool {
        matches!(self.stage, Stage::Swapped | Stage::Restoring) && self.order.version == VERSION
    }
}
