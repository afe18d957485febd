//! Reconciles a host's ops with the changes that need a signature: one op for each, and none for anything else.
//!
//! Reconciling never withdraws an op that has been delivered. The agent may have just made the change, so the op waits
//! for its result.

use std::collections::BTreeSet;

use cairn_model::{
    ApiError, ApiResult,
    host::ops::{Entry, KEYS_CHANGE, Status, digest_of},
};
use cairn_protocol::signed::{Intent, KeySet};

use super::{
    Draft, Recipient,
    transitions::{NewOp, expire_if, finish},
};

/// The types of op that the hub can predict from desired state and a report's guests. Only the agent knows whether any
/// other is needed.
const PREDICTABLE: [&str; 4] = ["guest.remove", "guest.rebuild", "volume.drop", "volume.shrink"];

/// Runs when desired state is published. `intents` are the changes that the hub predicts. The agent may find more, so
/// only the ops of guests that were edited are withdrawn.
pub fn reconcile_with_published(
    draft: &mut Draft,
    to: Option<&Recipient>,
    intents: &[Intent],
    is_edited: impl Fn(&str) -> bool,
) {
    let wanted = to.map(|to| digests(to, intents)).unwrap_or_default();
    let is_taken_back = |entry: &Entry| {
        PREDICTABLE.contains(&entry.op_type.as_str())
            && !wanted.contains(&entry.digest)
            && entry.guest.as_deref().is_some_and(&is_edited)
    };
    withdraw(draft, is_taken_back, "the desired state no longer asks for it");
    draft.managed.ops.release(|_| true);
    if let Some(to) = to {
        open_missing(draft, to, intents, |_| true);
    }
}

/// Withdraws even delivered ops, for a host whose agent is gone and will report no result.
pub fn withdraw_all(draft: &mut Draft, why: &str) {
    draft.managed.ops.open_ids().iter().for_each(|id| finish(draft, id, Status::Withdrawn, why));
    draft.managed.ops.release(|_| true);
}

/// Withdraws the ops that the agent would reject, because its identity or its pinned keys have changed.
pub fn reconcile_with_agent(draft: &mut Draft, to: &Recipient) {
    withdraw(draft, |entry| entry.agent != to.identity, "the host's agent has a new identity");
    if let Some(pinned) = to.keys.as_ref().map(KeySet::durable_id) {
        withdraw(draft, |it| it.op_type == KEYS_CHANGE && it.target != pinned, "the pinned keys have changed");
    }
}

/// `blocked` is every change that the agent says needs a signature, under the current desired state.
pub fn reconcile_with_blocked(draft: &mut Draft, to: &Recipient, blocked: &[Intent]) {
    let wanted = digests(to, blocked);
    let is_needless = |entry: &Entry| entry.follows_desired_state() && !wanted.contains(&entry.digest);
    withdraw(draft, is_needless, "the agent no longer needs it");
    draft.managed.ops.release(|entry| !wanted.contains(&entry.digest));
    let now = draft.now();
    open_missing(draft, to, blocked, |draft| draft.managed.spend_on_reported_change(now));
}

/// Opens an op that an operator has asked for, or returns the one that is open for that change.
pub(super) fn request(draft: &mut Draft, to: &Recipient, intent: &Intent) -> ApiResult<String> {
    if let Some(id) = open_for(draft, to, intent) {
        return Ok(id);
    }
    let new = NewOp::of(draft, to, intent)?;
    let is_replaced = |entry: &Entry| !entry.follows_desired_state() && entry.op_type == intent.op_type;
    withdraw(draft, is_replaced, "a newer op replaces it");
    draft.managed.ops.release(is_replaced);
    Ok(new.enter(draft))
}

pub(super) fn reissue(draft: &mut Draft, to: &Recipient, id: &str, intent: &Intent) -> ApiResult<String> {
    let open = open_for(draft, to, intent);
    let old = draft.managed.ops.find(id)?;
    if let Some(open) = open {
        return Err(ApiError::conflict("op_open", format!("the op {open} is open for this change")));
    }
    old.check_still_needed(&to.identity, to.keys.as_ref())?;
    request(draft, to, intent)
}

/// The open op for this change. One whose time is up is first recorded as expired, to make way for a new one.
fn open_for(draft: &mut Draft, to: &Recipient, intent: &Intent) -> Option<String> {
    let digest = digest_of(&to.identity, intent)?;
    expire_if(draft, |entry| entry.digest == digest);
    draft.managed.ops.ids(|entry| entry.status.is_open() && entry.digest == digest).pop()
}

fn digests(to: &Recipient, intents: &[Intent]) -> BTreeSet<String> {
    intents.iter().filter_map(|intent| digest_of(&to.identity, intent)).collect()
}

fn open_missing(draft: &mut Draft, to: &Recipient, intents: &[Intent], may_open: impl Fn(&mut Draft) -> bool) {
    // Only an operator may propose new keys. Whoever has stolen a host's token must not.
    for intent in intents.iter().filter(|intent| intent.op_type != KEYS_CHANGE) {
        if draft.managed.ops.is_full() {
            return;
        }
        if digest_of(&to.identity, intent).is_some_and(|digest| draft.managed.ops.has_op_for(&digest)) {
            continue;
        }
        match NewOp::of(draft, to, intent) {
            Ok(new) if may_open(draft) => drop(new.enter(draft)),
            Ok(_) => return,
            Err(error) => tracing::warn!(host = %draft.host, %error, "a blocked change was passed over"),
        }
    }
}

fn withdraw(draft: &mut Draft, is_needless: impl Fn(&Entry) -> bool, why: &str) {
    let ids = draft.managed.ops.ids(|entry| entry.status.is_undelivered() && is_needless(entry));
    ids.iter().for_each(|id| finish(draft, id, Status::Withdrawn, why));
    draft.managed.ops.release(|entry| ids.contains(&entry.id));
}
