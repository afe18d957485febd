//! Takes in an agent's account of what it manages: a report's `management`.

use cairn_protocol::{
    orders::{OpOutcome, OpResult},
    report::Report,
    signed::MAX_OP_BYTES,
};
use serde_json::json;

use super::{
    Recipient, Status,
    following::{follow_agent, follow_blocked},
    transitions::finish,
};
use crate::{desired, managed::Draft, settings::Settings};

const MAX_ITEMS: usize = 1024;
/// For each of the other lists.
const MAX_ENTRIES: usize = 256;
const MAX_BLOCKED_BYTES: usize = 512 << 10;
const MAX_TEXT_CHARS: usize = 1000;

/// Cuts the account to its limits, and says so in the report. Refusing it would make the host look dead.
pub fn bound(report: &mut Report) {
    let Some(account) = &mut report.management else { return };
    let mut is_cut = cut(&mut account.items, MAX_ITEMS)
        | cut(&mut account.op_results, MAX_ENTRIES)
        | cut(&mut account.problems, MAX_ENTRIES)
        | cut(&mut account.policy.docker_images, MAX_ENTRIES)
        | cut(&mut account.policy.drives, MAX_ENTRIES)
        | cut(&mut account.policy.commands, MAX_ENTRIES)
        | cut(&mut account.policy.actions, MAX_ENTRIES)
        | cut(&mut account.policy.unsigned_actions, MAX_ENTRIES)
        | cut(&mut account.policy.containers, MAX_ITEMS);
    if let Some(blocked) = &mut account.blocked {
        let (count, mut room) = (blocked.len(), MAX_BLOCKED_BYTES);
        blocked.truncate(MAX_ENTRIES);
        blocked.retain(|intent| {
            let bytes = json!(intent).to_string().len();
            room.checked_sub(bytes).filter(|_| bytes <= MAX_OP_BYTES).map(|left| room = left).is_some()
        });
        is_cut |= blocked.len() < count;
    }
    // A part of a set of keys would be another set.
    is_cut |= account.keys.take_if(|keys| json!(keys).to_string().len() > MAX_OP_BYTES).is_some();
    let texts = (account.items.iter_mut().flat_map(|item| [&mut item.item, &mut item.message]))
        .chain(account.op_results.iter_mut().flat_map(|result| [&mut result.id, &mut result.message]))
        .chain(account.desired.iter_mut().flat_map(|stamp| [&mut stamp.epoch, &mut stamp.revision]))
        .chain(&mut account.problems)
        .chain(&mut account.policy.docker_images)
        .chain(&mut account.policy.lxc_image)
        .chain(&mut account.policy.qemu_image)
        .chain(&mut account.policy.drives)
        .chain(&mut account.policy.commands)
        .chain(&mut account.policy.actions)
        .chain(&mut account.policy.unsigned_actions)
        .chain(&mut account.policy.containers);
    for text in texts {
        if let Some((end, _)) = text.char_indices().nth(MAX_TEXT_CHARS) {
            text.truncate(end);
            is_cut = true;
        }
    }
    if is_cut {
        report.note_problem("management", "cut to the hub's limits");
    }
}

fn cut<T>(list: &mut Vec<T>, limit: usize) -> bool {
    let is_over = list.len() > limit;
    list.truncate(limit);
    is_over
}

/// A report that was overtaken, or that comes from a clone, is not `the_latest`. Only its results count.
pub fn take_in(draft: &mut Draft, report: &Report, is_the_latest: bool, settings: &Settings) {
    let Some(account) = &report.management else { return };
    account.op_results.iter().for_each(|result| note_result(draft, result));
    if !is_the_latest {
        return;
    }
    if let Some(held) = &account.desired {
        desired::renew_epoch_if_behind(draft, held);
    }
    let Some(to) = Recipient::of(report, settings) else { return };
    follow_agent(draft, &to);
    let is_current = account.desired.as_ref() == draft.managed.desired.as_ref().map(|current| &current.stamp);
    if let Some(blocked) = account.blocked.as_ref().filter(|_| is_current) {
        follow_blocked(draft, &to, blocked);
    }
}

fn note_result(draft: &mut Draft, result: &OpResult) {
    let Ok(entry) = draft.managed.ops.find(&result.id) else { return };
    let status = match result.outcome {
        OpOutcome::Executed => Status::Executed,
        OpOutcome::Failed => Status::Failed,
        OpOutcome::Expired => Status::Expired,
        OpOutcome::Rejected => Status::Rejected,
    };
    let is_news = match entry.status {
        // A store that was restored may not know of the delivery.
        Status::Signed | Status::Delivered => true,
        // The record said that nothing was done, and something was.
        Status::Expired | Status::Withdrawn | Status::Rejected => {
            entry.delivered_at.is_some() && matches!(status, Status::Executed | Status::Failed)
        }
        Status::PendingSignature | Status::Executed | Status::Failed => false,
    };
    if is_news {
        finish(draft, &result.id, status, &result.message);
    }
}
