//! Keeps a host's ops in step with the changes that are wanted: one op for each, and none for any other.
//!
//! An op that has been delivered is never withdrawn here. Its change may be missing because the agent has just made it,
//! so it waits for its result.

use std::collections::BTreeSet;

use cairn_model::{
    error::{ApiError, ApiResult},
    host::{
        MAX_WAITING,
        ops::{Entry, KEYS_CHANGE, Status, digest_of},
    },
};
use cairn_protocol::signed::{Intent, KeySet};

use super::{
    Draft, Recipient,
    transitions::{NewOp, expire_if, finish},
};

/// The types of op that follow from a state and a report's guests. Whether any other is needed, only the agent can say.
const FORESEEN: [&str; 4] = ["guest.remove", "guest.rebuild", "volume.drop", "volume.shrink"];

/// `intents` are what the hub foresees. It may not foresee all that the agent does, so only the ops of guests that
/// were edited are judged by them.
pub fn reconcile_with_published(
    draft: &mut Draft,
    to: Option<&Recipient>,
    intents: &[Intent],
    is_edited: impl Fn(&str) -> bool,
) {
    let wanted = to.map(|to| digests(to, intents)).unwrap_or_default();
    let is_taken_back = |entry: &Entry| {
        FORESEEN.contains(&entry.op_type.as_str())
            && !wanted.contains(&entry.digest)
            && entry.guest.as_deref().is_some_and(&is_edited)
    };
    withdraw(draft, is_taken_back, "the desired state no longer asks for it");
    release(draft, |_| true);
    if let Some(to) = to {
        open_missing(draft, to, intents, |_| true);
    }
}

/// For an agent that is gone, and so will give no result even for an op that it was handed.
pub fn withdraw_all(draft: &mut Draft, why: &str) {
    draft.managed.ops.open_ids().iter().for_each(|id| finish(draft, id, Status::Withdrawn, why));
    release(draft, |_| true);
}

/// Withdraws what the agent could only reject.
pub fn reconcile_with_agent(draft: &mut Draft, to: &Recipient) {
    withdraw(draft, |entry| entry.agent != to.identity, "the host's agent has a new identity");
    if let Some(pinned) = to.keys.as_ref().map(KeySet::durable_id) {
        withdraw(draft, |it| it.op_type == KEYS_CHANGE && it.target != pinned, "the pinned keys have changed");
    }
}

/// `blocked` is all that the agent finds to need a signature under the current desired state.
pub fn reconcile_with_blocked(draft: &mut Draft, to: &Recipient, blocked: &[Intent]) {
    let wanted = digests(to, blocked);
    let is_needless = |entry: &Entry| entry.follows_desired_state() && !wanted.contains(&entry.digest);
    withdraw(draft, is_needless, "the agent no longer needs it");
    release(draft, |entry| !wanted.contains(&entry.digest));
    let now = draft.now();
    open_missing(draft, to, blocked, |draft| draft.managed.spend_on_reported_change(now));
}

pub(super) fn request(draft: &mut Draft, to: &Recipient, intent: &Intent) -> ApiResult<String> {
    if let Some(id) = open_for(draft, to, intent) {
        return Ok(id);
    }
    let new = NewOp::of(draft, to, intent)?;
    let is_replaced = |entry: &Entry| !entry.follows_desired_state() && entry.op_type == intent.op_type;
    withdraw(draft, is_replaced, "a newer op replaces it");
    release(draft, is_replaced);
    Ok(new.enter(draft))
}

pub(super) fn reissue(draft: &mut Draft, to: &Recipient, id: &str, intent: &Intent) -> ApiResult<String> {
    let open = open_for(draft, to, intent);
    let old = draft.managed.ops.find(id)?;
    if let Some(open) = open {
        return Err(ApiError::conflict("op_open", format!("the op {open} is open for this change")));
    }
    let needless = |why: &str| Err(ApiError::conflict("op_not_needed", why));
    if old.agent != to.identity {
        needless("the host's agent has a new identity since this op was made")
    } else if !old.stands_for_change && old.status == Status::Executed {
        needless("this op has been carried out")
    } else if !old.stands_for_change && old.follows_desired_state() {
        needless("its change is no longer waiting, or has a newer op")
    } else if old.op_type == KEYS_CHANGE && to.keys.as_ref().is_some_and(|keys| keys.durable_id() != old.target) {
        needless("the pinned keys have changed since this op was made: ask for a new change of keys")
    } else {
        request(draft, to, intent)
    }
}

/// One that has lapsed gives way to the new op that is asked for.
fn open_for(draft: &mut Draft, to: &Recipient, intent: &Intent) -> Option<String> {
    let digest = digest_of(&to.identity, intent)?;
    expire_if(draft, |entry| entry.digest == digest);
    draft.managed.ops.ids(|entry| entry.status.is_open() && entry.digest == digest).pop()
}

fn digests(to: &Recipient, intents: &[Intent]) -> BTreeSet<String> {
    intents.iter().filter_map(|intent| digest_of(&to.identity, intent)).collect()
}

fn open_missing(draft: &mut Draft, to: &Recipient, intents: &[Intent], may_open: impl Fn(&mut Draft) -> bool) {
    // Which keys a host trusts is for an operator to propose, and not for whoever has the host's token.
    for intent in intents.iter().filter(|intent| intent.op_type != KEYS_CHANGE) {
        let waiting = || draft.managed.ops.entries.iter().filter(|entry| entry.is_waiting());
        if waiting().count() >= MAX_WAITING {
            return;
        }
        let digest = digest_of(&to.identity, intent);
        if waiting().any(|entry| Some(&entry.digest) == digest.as_ref()) {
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
    release(draft, |entry| ids.contains(&entry.id));
}

/// Lets the changes of these finished ops get new ones.
fn release(draft: &mut Draft, is_released: impl Fn(&Entry) -> bool) {
    for entry in draft.managed.ops.entries.iter_mut().filter(|entry| !entry.status.is_open() && is_released(entry)) {
        entry.stands_for_change = false;
    }
}
