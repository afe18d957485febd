//! The part of a host's record that holds its desired state, its ops and its guests' keys.
//!
//! Every report reads that record, so anything large goes in an immutable object of its own. Such an object is written
//! before the record refers to it, and deleted only after the record has stopped referring to it.

use std::collections::BTreeSet;

use cairn_protocol::Timestamp;
use serde::{Deserialize, Serialize};

use super::{
    Ledger, Roster,
    desired::{ConfigVersion, Current},
};
use crate::{
    ids::HostId,
    rate_limit::{LeakyBucket, Rate},
    storage::needs::Needs,
};

/// How many ops and epochs a host's reports can cause. Each costs several writes.
const REPORTED_CHANGES: Rate = Rate { burst: 64, every_millis: 600_000 };
/// A guest may have been made with a recent config and not have fetched it yet.
const CONFIGS_KEPT: usize = 5;

#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Managed {
    pub desired: Option<Current>,
    pub ops: Ledger,
    #[serde(skip_serializing_if = "Roster::is_empty")]
    pub guests: Roster,
    /// Its guests' configs, newest first.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub configs: Vec<ConfigVersion>,
    #[serde(rename = "allowance")]
    rate_limit: LeakyBucket,
    /// The objects of a deleted host, until the sweep has deleted them.
    #[serde(skip_serializing_if = "BTreeSet::is_empty")]
    abandoned: BTreeSet<String>,
}

impl Managed {
    pub fn is_blank(&self) -> bool {
        *self == Self::default()
    }

    /// What a deleted host keeps: only the list of its objects, for the sweep to delete.
    #[must_use]
    pub(super) fn abandoned(&self, host: &HostId) -> Self {
        Self { abandoned: self.objects(host), ..Self::default() }
    }

    /// The commit that follows deletes the objects, since the record no longer refers to them.
    pub fn forget_abandoned(&mut self) {
        self.abandoned.clear();
    }

    /// Drops the configs that no guest needs. If desired state still asks for a config, the newest few stay too.
    pub fn drop_unused_configs(&mut self, is_config_wanted: bool) {
        let older = self.configs.split_off(if is_config_wanted { self.configs.len().min(CONFIGS_KEPT) } else { 0 });
        let is_held = |version: &ConfigVersion| {
            self.guests.iter().any(|(_, member)| member.config_sha256.as_ref() == Some(&version.sha256))
        };
        self.configs.extend(older.into_iter().filter(is_held));
    }

    pub fn needs(&self) -> Needs {
        self.desired.as_ref().map(|current| current.needs.clone()).unwrap_or_default()
    }

    /// When the sweep next has work here.
    pub fn due_at(&self) -> Option<Timestamp> {
        if self.abandoned.is_empty() { self.ops.due_at() } else { Some(Timestamp::default()) }
    }

    /// Whether a report may cause one more op or epoch now.
    pub fn spend_on_reported_change(&mut self, now: Timestamp) -> bool {
        self.rate_limit.spend(REPORTED_CHANGES, now).map(|left| self.rate_limit = left).is_ok()
    }

    pub fn objects(&self, host: &HostId) -> BTreeSet<String> {
        let revisions = self.desired.iter().flat_map(|current| current.objects(host));
        let configs = self.configs.iter().map(|version| version.object(host));
        revisions.chain(configs).chain(self.ops.objects(host)).chain(self.abandoned.iter().cloned()).collect()
    }
}
