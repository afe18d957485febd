//! The part of a host's record that holds its desired state, its ops and its guests' keys.
//!
//! Every report reads that record, so whatever is large is an immutable object beside it. Such an object is written
//! before the record names it, and deleted after the record has ceased to.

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
    pub abandoned: BTreeSet<String>,
}

impl Managed {
    pub fn is_blank(&self) -> bool {
        *self == Self::default()
    }

    /// What is left of it once the host is deleted.
    #[must_use]
    pub fn abandoned(&self, host: &HostId) -> Self {
        Self { abandoned: self.objects(host), ..Self::default() }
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
