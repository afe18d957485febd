//! Desired state: what operators want each host to be, and its revisions.

pub mod api;
pub mod config_version;
pub mod convergence;
mod document;
mod publish;
mod revision;
mod served;
mod warnings;

use cairn_model::{Host, host::desired::Current, storage};
use cairn_protocol::{desired::Stamp, report::Report};
use cairn_store::StoreResult;
use serde_json::json;

use crate::{control::ops::Draft, platform::Hub};

pub use document::{Document, UNCHANGED};
pub use publish::{CONFLICT, refresh_config};
pub(crate) use revision::Revision;

/// Starts a new epoch if the agent holds a state that this hub never issued, as after the store was restored from a
/// backup. The agent would otherwise refuse the current state as older.
pub fn renew_epoch_if_behind(draft: &mut Draft, held: &Stamp) {
    let is_behind = |current: &Current| current.stamp != *held && !current.stamp.follows(held);
    let now = draft.now();
    if !draft.managed.desired.as_ref().is_some_and(is_behind) || !draft.managed.spend_on_reported_change(now) {
        return;
    }
    let epoch = draft.entropy().id();
    let Some(current) = &mut draft.managed.desired else { return };
    current.stamp.epoch = epoch;
    let detail = json!({"generation": current.stamp.generation, "agent_generation": held.generation});
    draft.audit("desired.new_epoch", draft.host.clone(), detail);
}

/// Makes an agent fetch its state again if it runs no restore tests because hub 0.1.0 served no default for them.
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
    for version in &host.managed.configs {
        outcomes.push(config_version::read(hub, host, version).await.map(drop));
    }
    outcomes
}
