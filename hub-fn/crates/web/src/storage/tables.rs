//! The cells that the fleet's tables and a host's have in common.

use cairn_model::{
    figures,
    storage::{self, Condition, schedule},
};
use cairn_protocol::{
    Timestamp,
    report::{Backup, Outcome, StorageTarget},
};
use maud::{Markup, html};

use crate::kit::show::{self, Tone, known};

pub const TARGET: [&str; 5] = ["Target", "State", "Policy", "Where", "Used"];
pub const BACKUP: [&str; 4] = ["Target", "Schedule", "Last backup", "Last restore test"];

pub fn state(target: &StorageTarget) -> Markup {
    let condition = Condition::of(target);
    let tone = match condition {
        Condition::Unreachable => Tone::Bad,
        Condition::Waiting => Tone::Warning,
        Condition::Reachable => Tone::Good,
        Condition::Unknown | Condition::Wiped | Condition::InOtherUse => Tone::Neutral,
    };
    show::state(tone, condition.words())
}

pub fn target_cells(target: &StorageTarget) -> Markup {
    let StorageTarget { name, durable_id, device, location, contents, .. } = target;
    html! {
        td.words {
            @if let Some(name) = name { (name) " " }
            (show::badges(&target.kind))
            small { code { (known(durable_id.as_ref())) } }
        }
        td.words {
            (state(target))
            @for why in [&target.message, &target.in_use].into_iter().flatten() { small { (why) } }
        }
        td {
            div.clip { (known(target.role.as_ref())) @if let Some(class) = &target.class { ", " (class) } }
            @if let Some(schedule) = schedule(target) { small { (schedule) } }
        }
        td.clip title=[location] {
            (known(location.as_ref().or(device.as_ref())))
            @if let Some(device) = device.as_ref().filter(|_| location.is_some()) { small { (device) } }
            @if let Some(contents) = contents.as_ref().filter(|_| location.is_none()) {
                small title=(contents) { "holds " (contents) }
            }
        }
        td {
            (show::disk_meter(target.fullness_pct()))
            @if let Some(total) = target.total_bytes { small { "of " (figures::bytes(total)) } }
        }
    }
}

pub fn backup_cells(backup: &Backup, targets: &[StorageTarget], now: Timestamp) -> Markup {
    let attempt = |attempt: &Option<Outcome>| {
        let cause = attempt.as_ref().filter(|it| it.ok == Some(false)).and_then(|it| it.message.as_ref());
        html! { (known(attempt.as_ref().map(|it| outcome(it, now)))) @if let Some(cause) = cause { small { (cause) } } }
    };
    let has_failed = backup.last_backup.as_ref().is_some_and(|last| last.ok == Some(false));
    html! {
        td.clip { (known(backup.target.as_deref().map(|id| storage::name(id, targets)))) }
        td { (known(storage::target_of(backup, targets).and_then(schedule))) }
        td.words {
            (attempt(&backup.last_backup))
            @if let Some(at) = backup.last_success_at.filter(|_| has_failed) {
                small { "last succeeded " (show::ago(at, now)) }
            }
        }
        td.words { (attempt(&backup.last_restore_test)) }
    }
}

pub fn outcome(outcome: &Outcome, now: Timestamp) -> Markup {
    let verdict = |ok| if ok { show::state(Tone::Good, "succeeded") } else { show::state(Tone::Bad, "failed") };
    html! {
        span.standing title=[&outcome.message] {
            (known(outcome.ok.map(verdict))) (known(outcome.at.map(|at| show::ago(at, now))))
        }
    }
}
