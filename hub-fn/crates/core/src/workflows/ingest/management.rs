//! Handles a report's `management`: the agent's status for what it manages, and the results of its ops.

use std::cmp::Reverse;

use cairn_model::{
    Settings,
    fields::{cut_texts, is_word},
};
use cairn_protocol::{orders::UndoPoint, report::Report, signed::MAX_OP_BYTES};
use serde_json::json;

use crate::control::{
    desired,
    ops::{Draft, Recipient, reconcile_with_agent, reconcile_with_blocked, record_result},
};

const MAX_ITEMS: usize = 1024;
const MAX_UNDO_POINTS: usize = 1024;
const MAX_WORD_BYTES: usize = 128;
/// The limit for every other list.
const MAX_ENTRIES: usize = 256;
const MAX_BLOCKED_BYTES: usize = 512 << 10;

/// Truncates `management` to its limits, and notes that as a problem. Refusing the report would make the host look
/// dead.
pub fn cut_to_limits(report: &mut Report) {
    let Some(account) = &mut report.management else { return };
    if account.items.len() > MAX_ITEMS {
        account.items.sort_by_key(|item| Reverse(item.state));
    }
    let mut is_cut = cut(&mut account.items, MAX_ITEMS)
        | cut_undo_points(&mut account.undo_points)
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
    // Too many keys are dropped altogether, since a truncated set would look like a different one.
    is_cut |= account.keys.take_if(|keys| json!(keys).to_string().len() > MAX_OP_BYTES).is_some();
    let texts = (account.items.iter_mut().flat_map(|item| [&mut item.item, &mut item.message]))
        .chain(account.op_results.iter_mut().flat_map(|result| [&mut result.id, &mut result.message]))
        .chain(account.desired.iter_mut().flat_map(|stamp| [&mut stamp.epoch, &mut stamp.revision]))
        .chain(account.undo_points.iter_mut().flat_map(|point| point.image.iter_mut().chain([&mut point.before])))
        .chain(&mut account.problems)
        .chain(&mut account.policy.docker_images)
        .chain(&mut account.policy.lxc_image)
        .chain(&mut account.policy.qemu_image)
        .chain(&mut account.policy.drives)
        .chain(&mut account.policy.commands)
        .chain(&mut account.policy.actions)
        .chain(&mut account.policy.unsigned_actions)
        .chain(&mut account.policy.containers);
    is_cut |= cut_texts(texts);
    if is_cut {
        report.note_problem("management", "cut to the hub's limits");
    }
}

/// Keeps the newest undo points, and only those whose guest and id are plain words: people paste them into a shell.
fn cut_undo_points(points: &mut Vec<UndoPoint>) -> bool {
    let count = points.len();
    let is_plain = |word: &str| is_word(word, MAX_WORD_BYTES, b"._-+:") && !word.starts_with('-');
    points.retain(|point| is_plain(&point.guest) && is_plain(&point.id));
    points.drain(..points.len().saturating_sub(MAX_UNDO_POINTS));
    points.len() < count
}

/// What to run on the host to go back to an undo point.
pub fn undo_command(guest: &str, id: &str) -> String {
    format!("cairn-agent undo {guest} --to {id}")
}

fn cut<T>(list: &mut Vec<T>, limit: usize) -> bool {
    let is_over = list.len() > limit;
    list.truncate(limit);
    is_over
}

/// Applies `management` to the host's record. If the report was overtaken or is from a clone, only its op results
/// count.
pub fn take_in(draft: &mut Draft, report: &Report, is_the_latest: bool, settings: &Settings) {
    let Some(account) = &report.management else { return };
    account.op_results.iter().for_each(|result| record_result(draft, result));
    if !is_the_latest {
        return;
    }
    if let Some(held) = &account.desired {
        desired::renew_epoch_if_behind(draft, held);
        desired::renew_epoch_if_untested(draft, report);
    }
    let Some(to) = Recipient::of(report, settings) else { return };
    reconcile_with_agent(draft, &to);
    let is_current = account.desired.as_ref() == draft.managed.desired.as_ref().map(|current| &current.stamp);
    if let Some(blocked) = account.blocked.as_ref().filter(|_| is_current) {
        reconcile_with_blocked(draft, &to, blocked);
    }
}

#[cfg(test)]
mod tests {
    use cairn_model::fields::MAX_TEXT_CHARS;
    use cairn_protocol::orders::ItemState;

    use super::*;

    #[test]
    fn what_is_cut_is_never_the_worst_item_or_the_newest_point() {
        let time = "2026-03-02T12:00:00Z";
        let point = |id: String| json!({"id": id, "guest": "db", "taken_at": time, "kept_until": time, "before": "é".repeat(1001)});
        let ids = (0..=MAX_UNDO_POINTS).map(|number| number.to_string()).chain(["1; reboot".into(), "--all".into()]);
        let mut items = vec![json!({"item": "guest a", "state": "converged"}); MAX_ITEMS];
        items.push(json!({"item": "guest z", "state": "held"}));
        let account = json!({"items": items, "undo_points": Vec::from_iter(ids.map(point))});
        let mut report: Report = serde_json::from_value(json!({"management": account})).unwrap();
        cut_to_limits(&mut report);
        assert!(!report.is_whole("management"));
        let account = report.management.unwrap();
        assert_eq!((account.items.len(), account.items[0].state), (MAX_ITEMS, ItemState::Held));
        let points = account.undo_points;
        assert_eq!((points.len(), &*points[0].id, &*points[1023].id), (MAX_UNDO_POINTS, "1", "1024"));
        assert_eq!(points[0].before.chars().count(), MAX_TEXT_CHARS);
    }
}
