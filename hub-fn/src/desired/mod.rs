//! Desired state: what operators want each host to be, and its revisions.

pub mod api;
pub mod convergence;
mod document;
mod publish;
mod revision;
mod served;
mod warnings;

use cairn_protocol::{
    desired::{AgentSettings, Desired, Stamp},
    report::Report,
};
use serde::{Deserialize, Serialize};
use serde_json::json;

pub use document::{Document, UNCHANGED};
pub use publish::CONFLICT;
pub use publish::refresh_config;

use crate::{
    guest_config::edition,
    hosts::{Host, HostId},
    hub::Hub,
    managed::Draft,
    storage::{self, needs::Needs},
    store::{StoreResult, Unknown},
};

const REVISIONS_KEPT: usize = 20;

/// Names the state in force, and repeats the parts of it that a report needs.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Current {
    pub stamp: Stamp,
    pub agent: AgentSettings,
    pub agent_version: Option<String>,
    /// Of the config that its guests are given, if any asks for one.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub config_sha256: Option<String>,
    #[serde(default, skip_serializing_if = "Needs::is_blank")]
    pub needs: Needs,
    /// False for a state that an agent may have fetched with no `restore_test_days` filled in.
    #[serde(default)]
    has_test_days: bool,
    /// The ids of the revisions that are kept. The first is the stamp's, and each is one generation older.
    revisions: Vec<String>,
    #[serde(flatten)]
    unknown: Unknown,
}

impl Current {
    fn after(
        earlier: Option<Self>,
        stamp: Stamp,
        state: &Desired,
        config_sha256: Option<String>,
        needs: Needs,
    ) -> Self {
        let (mut revisions, unknown) = earlier.map(|it| (it.revisions, it.unknown)).unwrap_or_default();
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
            unknown,
        }
    }

    pub fn objects(&self, host: &HostId) -> impl Iterator<Item = String> {
        self.revisions.iter().map(move |id| revision_object(host, id))
    }

    fn revision_of(&self, generation: u64) -> Option<&str> {
        let age = usize::try_from(self.stamp.generation.checked_sub(generation)?).ok()?;
        self.revisions.get(age).map(String::as_str)
    }
}

/// An agent that holds a state which this hub never issued, as after a restore, would refuse the one in force.
pub fn renew_epoch_if_behind(draft: &mut Draft, held: &Stamp) {
    let is_behind = |current: &Current| current.stamp != *held && !current.stamp.follows(held);
    let now = draft.now();
    if !draft.managed.desired.as_ref().is_some_and(is_behind) || !draft.managed.spend_allowance(now) {
        return;
    }
    let epoch = draft.entropy().id();
    let Some(current) = &mut draft.managed.desired else { return };
    current.stamp.epoch = epoch;
    let detail = json!({"generation": current.stamp.generation, "agent_generation": held.generation});
    draft.audit("desired.new_epoch", draft.host.clone(), detail);
}

/// Has an agent fetch its state once more, if it tests no restore because a hub of version 0.1.0 gave it no default.
pub fn renew_epoch_if_untested(draft: &mut Draft, report: &Report) {
    let is_untested =
        storage::targets(report).iter().any(|it| it.every_hours.is_some() && it.restore_test_days.is_none());
    if !is_untested || draft.managed.desired.as_ref().is_none_or(|current| current.has_test_days) {
        return;
    }
    let epoch = draft.entropy().id();
    let Some(current) = &mut draft.managed.desired else { return };
    (current.stamp.epoch, current.has_test_days) = (epoch, true);
    let detail = json!({"generation": current.stamp.generation, "cause": "restore_test_days has a default"});
    draft.audit("desired.new_epoch", draft.host.clone(), detail);
}

/// For each revision and config that the host's record names, whether it is there and its secrets open.
pub async fn check_revisions(hub: &Hub, host: &Host) -> Vec<StoreResult<()>> {
    let mut outcomes = Vec::new();
    for id in host.managed.desired.iter().flat_map(|current| &current.revisions) {
        outcomes.push(revision::read(hub, host, id).await.and_then(|revision| revision.unseal(hub, host)).map(drop));
    }
    for edition in &host.managed.configs {
        outcomes.push(edition::read(hub, host, edition).await.map(drop));
    }
    outcomes
}

pub fn revision_object(host: &HostId, id: &str) -> String {
    format!("desired/{}/{id}.json.gz", host.key())
}
