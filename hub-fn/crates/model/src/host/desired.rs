//! What a host's record holds of its desired state and its guests' configs. Their texts are objects beside it.

use crate::{ids::HostId, layout::Prefix, storage::needs::Needs};
use std::collections::BTreeSet;

use cairn_protocol::desired::{AgentSettings, Desired, Name, Stamp};
use serde::{Deserialize, Serialize};

const REVISIONS_KEPT: usize = 20;

/// Identifies the desired state in force, and copies the parts of it that answering a report needs.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Current {
    pub stamp: Stamp,
    pub(crate) agent: AgentSettings,
    pub agent_version: Option<String>,
    /// The digest of the config that its guests are given, if any asks for one.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub config_sha256: Option<String>,
    #[serde(default, skip_serializing_if = "Needs::is_blank")]
    pub(super) needs: Needs,
    /// False for a state that an agent may have fetched with no `restore_test_days` filled in.
    #[serde(default)]
    pub has_test_days: bool,
    /// The ids of the revisions that are kept. The first is the stamp's, and each is one generation older.
    pub revisions: Vec<String>,
}

impl Current {
    pub fn after(
        earlier: Option<Self>,
        stamp: Stamp,
        state: &Desired,
        config_sha256: Option<String>,
        needs: Needs,
    ) -> Self {
        let mut revisions = earlier.map(|it| it.revisions).unwrap_or_default();
        revisions.insert(0, stamp.revision.clone());
        revisions.truncate(REVISIONS_KEPT);
        Self {
            stamp,
            agent: state.agent,
            agent_version: state.versions.agent.clone(),
            config_sha256,
            needs,
            has_test_days: true,
            revisions,
        }
    }

    pub fn objects(&self, host: &HostId) -> impl Iterator<Item = String> {
        self.revisions.iter().map(move |id| revision_object(host, id))
    }

    pub fn revision_of(&self, generation: u64) -> Option<&str> {
        let age = usize::try_from(self.stamp.generation.checked_sub(generation)?).ok()?;
        self.revisions.get(age).map(String::as_str)
    }
}

pub fn revision_object(host: &HostId, id: &str) -> String {
    format!("{}{}/{id}.json.gz", Prefix::Desired, host.key())
}

/// One version of the config that a host's guests are given.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct ConfigVersion {
    pub sha256: String,
    pub id: String,
    /// The guests whose specs asked for it.
    pub guests: BTreeSet<Name>,
}

impl ConfigVersion {
    pub fn object(&self, host: &HostId) -> String {
        format!("{}{}/config-{}.json.gz", Prefix::Desired, host.key(), self.id)
    }
}
