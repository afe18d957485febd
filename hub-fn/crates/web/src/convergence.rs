//! On a host's page: how far its agent has come with the desired state, and what holds it back.

use cairn_core::{
    control::{desired::convergence::State, ops::Filter},
    workflows::{hosts::api::HostDetail, ingest::undo_command},
};
use cairn_model::ApiResult;
use cairn_protocol::{
    Timestamp,
    orders::{Management, UndoPoint},
    signed::KeySet,
};
use maud::{Markup, html};

use crate::{
    kit::{
        Page,
        show::{self, Tone},
    },
    ops,
};

/// Empty, and with no request to the store, for a host that is only watched.
pub async fn section(page: &Page, host: &HostDetail, is_old: bool) -> ApiResult<Markup> {
    let (id, generation) = (&host.view.id, host.desired_generation);
    let account = host.report.as_ref().and_then(|report| report.management.as_ref());
    if generation == 0 && account.is_none() {
        return Ok(html! {});
    }
    let of_host = || Filter { host: Some(id.clone()), ..Filter::default() };
    let mut waiting = ops::read(page, Filter { open: Some(true), ..of_host() }).await?.items;
    // A change whose op has ended gets no other until someone asks.
    waiting.extend(ops::read(page, Filter { reissuable: Some(true), ..of_host() }).await?.items);
    let state = host.convergence.state;
    let mut facts = vec![("State", badge(state)), ("Published", generation_or_none(Some(generation)))];
    facts.extend(account.into_iter().flat_map(facts_of));
    Ok(html! {
        section {
            div.between {
                h2 { "Desired state" }
                a href=(page.href(&format!("/ops?host={id}"))) { "This host's ops" }
            }
            div.panel.old[is_old] { (show::facts(&facts)) }
            @if !state.has_current_items() || matches!(state, State::NotManaged | State::Unknown) {
                p.notice.warning.words { (show::sentence(&host.convergence.message)) "." }
            }
            @if let Some(account) = account {
                @for problem in account.problems.iter().filter(|it| **it != host.convergence.message) {
                    p.notice.warning.words { (show::sentence(problem)) }
                }
                div.items.old[is_old] { (items(account, state.has_current_items())) }
            }
            @if !waiting.is_empty() { (ops::table(page, "Ops that wait", &waiting, false)) }
            (ops::how_to_sign(page, &waiting, &format!(" --host {id}")))
        }
        @if let Some(account) = account { (undo_points(&account.undo_points, is_old, page.call.now)) }
    })
}

fn badge(state: State) -> Markup {
    let tone = match state {
        State::Converged => Tone::Good,
        State::Working | State::NoneGiven | State::NotFetched | State::WaitingForAgent => Tone::Neutral,
        State::PendingSignature | State::Undone | State::NotManaged | State::NotReporting | State::Unknown => {
            Tone::Warning
        }
        State::Held | State::Refused | State::Failed => Tone::Bad,
    };
    show::state(tone, state.words())
}

fn facts_of(account: &Management) -> [(&'static str, Markup); 4] {
    let Management { policy, keys, .. } = account;
    let golden = policy.lxc_image.iter().chain(&policy.qemu_image);
    let images = &policy.docker_images.iter().chain(golden).cloned().collect::<Vec<_>>();
    [
        ("Converged to", generation_or_none(account.converged_generation)),
        (
            "Images that it allows",
            if images.is_empty() {
                html! { "None" }
            } else {
                show::badges(images)
            },
        ),
        ("Pinned keys", show::known(keys.as_ref().map(pinned))),
        ("Longest life of an op", html! { (policy.max_op_hours) " h" }),
    ]
}

fn generation_or_none(generation: Option<u64>) -> Markup {
    show::known(generation.filter(|it| *it > 0).map(|generation| format!("generation {generation}")))
}

fn pinned(keys: &KeySet) -> Markup {
    html! {
        @if keys.operational.is_empty() { "None that can sign" }
        @else { (keys.signatures_needed.max(1)) " of " (keys.operational.len()) " must sign" }
        small { (keys.recovery.len()) " for recovery" }
    }
}

fn items(account: &Management, are_current: bool) -> Markup {
    let mut worst_first: Vec<_> = account.items.iter().collect();
    worst_first.sort_by_key(|item| std::cmp::Reverse(item.state));
    let rows = html! {
        @for item in worst_first {
            @let state = State::from(item.state);
            tr {
                th.clip scope="row" title=(item.item) { (item.item) }
                td { @if are_current { (badge(state)) } @else { span.quiet { "last reported: " (state.words()) } } }
                td.words { (item.message) }
            }
        }
    };
    html! { @if !account.items.is_empty() { (show::table("Items", &["Item", "State", "The agent says"], rows)) } }
}

/// Newest first.
fn undo_points(points: &[UndoPoint], is_old: bool, now: Timestamp) -> Markup {
    let rows = html! {
        @for point in points.iter().rev() {
            tr.old[is_old] {
                th.clip scope="row" title=(point.guest) { (point.guest) }
                td { (show::ago(point.taken_at, now)) }
                td.words { (show::sentence(&point.before)) @if let Some(image) = &point.image { small { "It ran " (image) } } }
                td { (show::at(point.kept_until)) }
                td { (show::bytes(point.size_bytes)) }
                td.words { code { (undo_command(&point.guest, &point.id)) } }
            }
        }
    };
    let headings = ["Guest", "Taken", "Before this change", "Kept until", "Size", "To go back, on the host"];
    html! { @if !points.is_empty() { section { h2 { "Undo points" } (show::table("Undo points", &headings, rows)) } } }
}
