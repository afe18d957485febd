//! One host's storage and backups, whether it could be recovered, and the way to do that.

use cairn_core::{
    control::{
        desired::api::{DesiredView, Which},
        ops::Filter,
        recovery::{api::HostRecovery, window},
    },
    platform::{Json, Query},
    routes,
};
use cairn_model::{
    ApiResult, HostId,
    host::{restore_window::State, status::Status},
    storage::{self, Condition},
};
use cairn_protocol::{
    Timestamp,
    base_url::BaseUrl,
    desired::Storage,
    report::{Report, StorageTarget},
};
use maud::{Markup, html};

use super::{policy, tables, verdict};
use crate::{
    install,
    kit::{
        Page, View, form,
        show::{self, Tone, known},
    },
    ops,
};

pub async fn page(page: Page) -> ApiResult<View> {
    let (Json(host), Json(recovery), desired) = tokio::try_join!(
        page.fetch(routes::SHOW_HOST, ()),
        page.fetch(routes::SHOW_RECOVERY, ()),
        page.fetch(routes::SHOW_DESIRED, Query(Which::default())),
    )?;
    let (id, now) = (&host.view.id, page.call.now);
    let is_old = host.view.liveness.status != Status::Up || recovery.readiness.waiting_for_agent;
    let open = Filter { host: Some(id.clone()), open: Some(true), ..Filter::default() };
    let (waiting, report) = (ops::read(&page, open).await?.items, host.report.unwrap_or_default());
    let body = html! {
        div #storage data-live {
            p.line {
                (page.host_link(id)) (show::status(host.view.liveness.status))
                @if let Some(at) = host.report_at { span { "reported " (show::ago(at, now)) } }
                @if let Some(at) = recovery.restored_at { span { "taken over by a new machine " (show::ago(at, now)) } }
            }
            (window_notice(&recovery, now))
            h2 { "Storage" }
            (targets(&page, id, &report, &desired.0, is_old))
            @if !waiting.is_empty() { (ops::table(&page, "Ops that wait", &waiting, false)) }
            (ops::how_to_sign(&page, &waiting, &format!(" --host {id}")))
            h2 { "Backups" }
            (backups(&report, is_old, now))
            div.between { h2 { "Recovery" } (verdict(&recovery.readiness)) }
            (checks(&recovery))
            h2 { "Escrows" }
            (escrows(&recovery))
        }
    };
    let dialogs = html! { (policy::dialogs(&page)) @if page.may(routes::OPEN_RESTORE) { (window_dialogs(&page)) } };
    Ok(View { title: format!("Storage of {id}"), actions: actions(&page, &recovery), body, dialogs, is_timed: true })
}

/// With those that are published and that the host has not mentioned.
fn targets(page: &Page, host: &HostId, report: &Report, desired: &DesiredView, is_old: bool) -> Markup {
    let (published, has_state) = (&desired.state.storage, desired.desired_generation > 0);
    let entry_of =
        |target: &StorageTarget| published.iter().find(|it| Some(&it.durable_id) == target.durable_id.as_ref());
    let mut reported: Vec<_> = storage::targets(report).iter().collect();
    reported.sort_by_key(|target| Condition::of(target));
    let is_unreported = |entry: &&Storage| reported.iter().all(|it| it.durable_id.as_ref() != Some(&entry.durable_id));
    let buttons = |target: &StorageTarget, entry: Option<&Storage>| {
        html! { td { div.actions.end {
            (policy::set_button(page, host, target, entry))
            @if let Some(entry) = entry { (policy::detach_button(page, host, &entry.durable_id)) }
        } } }
    };
    let rows = html! {
        @for target in &reported {
            @let entry = entry_of(target);
            tr.old[is_old] {
                (tables::target_cells(target))
                td { @match entry {
                    Some(entry) if policy::is_in_force(entry, target) => (show::state(Tone::Good, "in force")),
                    Some(entry) => {
                        (show::state(Tone::Neutral, "not applied yet")) small { (show::word(&entry.role)) }
                    }
                    None if has_state && target.role.is_some() => (show::state(Tone::Neutral, "to be detached")),
                    None => (known(None::<&str>)),
                } }
                (buttons(target, entry))
            }
        }
        @for entry in published.iter().filter(is_unreported) {
            tr {
                td.words { code { (entry.durable_id) } }
                td.words colspan="4" { (show::state(Tone::Warning, "not in the host's report")) }
                td { (show::word(&entry.role)) }
                @let blank = StorageTarget { durable_id: Some(entry.durable_id.clone()), ..Default::default() };
                (buttons(&blank, Some(entry)))
            }
        }
    };
    let headings = [&tables::TARGET[..], &["Published", ""]].concat();
    show::table_or(
        "It reports no storage. Its agent's own settings decide what it may use.",
        "Storage",
        &headings,
        rows,
    )
}

fn backups(report: &Report, is_old: bool, now: Timestamp) -> Markup {
    let (targets, backups) = (storage::targets(report), report.backups.as_deref().unwrap_or_default());
    let rows = html! { @for backup in backups { tr.old[is_old] { (tables::backup_cells(backup, targets, now)) } } };
    let snapshots = html! {
        @for backup in backups { @for snapshot in backup.snapshots.iter().flatten() {
            tr.old[is_old] {
                th.clip scope="row" { (known(snapshot.guest.as_ref())) }
                td.clip { (known(backup.target.as_deref().map(|id| storage::name(id, targets)))) }
                td { (known(snapshot.at.map(|at| show::ago(at, now)))) }
                td { (show::bytes(snapshot.size_bytes)) }
                td.words { code { (known(snapshot.id.as_ref())) } }
            }
        } }
    };
    html! {
        (show::table_or("It reports no backups.", "Backups", &tables::BACKUP, rows))
        @if !snapshots.0.is_empty() {
            h2 { "Newest snapshots" }
            (show::table("Newest snapshots", &["Guest", "Target", "Taken", "Size", "Id"], snapshots))
        }
    }
}

fn checks(recovery: &HostRecovery) -> Markup {
    let rows = html! {
        @for check in &recovery.readiness.checks {
            tr {
                th scope="row" { (show::sentence(&show::word(&check.name))) }
                td { (if check.ok { show::state(Tone::Good, "yes") } else { show::state(Tone::Bad, "no") }) }
                td.words { (show::sentence(&check.message)) }
            }
        }
    };
    html! { div.items { (show::table("Recovery", &["Check", "Passes", "Finding"], rows)) } }
}

fn escrows(recovery: &HostRecovery) -> Markup {
    let rows = html! {
        @for escrow in &recovery.escrows {
            @let notes = [(escrow.in_use, "in use"), (escrow.of_deleted_host, "from a deleted namesake")];
            tr {
                th scope="row" { code { (escrow.key_fingerprint) } }
                td { (show::badges(notes.iter().filter(|(holds, _)| *holds).map(|(_, note)| note))) }
                td { (show::at(escrow.received_at)) }
                td {
                    @for key in &escrow.custody { div { code { (key) } } }
                    @if escrow.custody.is_empty() { span.quiet { "None: only the recovery code opens it" } }
                }
            }
        }
    };
    html! {
        (show::table_or("The host has escrowed no key.", "Escrows", &["Key", "Notes", "Received", "Custody"], rows))
        @if !recovery.escrows.is_empty() { p.quiet { "As the host reported them. The hub cannot open or check them." } }
    }
}

fn window_notice(recovery: &HostRecovery, now: Timestamp) -> Markup {
    html! {
        @if let Some(window) = recovery.window.as_ref().filter(|window| window.state == State::Open) {
            p.notice.warning {
                strong { "A restore window is open. " } (window.opened_by.name) " opened it, and it expires "
                (show::ago(window.expires_at, now)) ". Until then a machine can take this host over with its token"
                @if !window.token_only { ", the customer's passphrase or one of the customer's enrolment tokens" } "."
            }
        }
    }
}

fn actions(page: &Page, recovery: &HostRecovery) -> Markup {
    let id = &recovery.host;
    html! {
        @if recovery.window.as_ref().is_some_and(|window| window.state == State::Open) {
            (page.action("Close the window", routes::CLOSE_RESTORE).on(id))
        }
        (page.action("Open a restore window", routes::OPEN_RESTORE).on(id)
            .dialog("restore", format!("Restore {id} on a new machine"), "Open").reveal("restore-token"))
    }
}

fn window_dialogs(page: &Page) -> Markup {
    let lengths = form::options(&[("14400", "4 hours"), ("3600", "1 hour"), ("86400", "1 day"), ("604800", "7 days")]);
    let terms = html! {
        p {
            "One machine can then take this host over, and gets its desired state with the secrets in it. The present "
            "token works until that happens."
        }
        (form::select("Open for", "ttl_seconds", lengths).read_as("number"))
        (form::switch("Admit only this window's token, and not the customer's passphrase", "token_only", true))
    };
    let url: Option<BaseUrl> = install::hub_url(&page.call);
    let line = |verb| {
        html! { div.copyable {
            pre tabindex="0" { (window::command(verb, url.as_ref())) } button type="button" data-copy { "Copy" }
        } }
    };
    let commands = html! {
        p { "Run this on the new machine, with the lost one's options. It asks for the token and the recovery code." }
        (line("install"))
        p.quiet { "Or, where the agent is set up already:" }
        (line("enrol"))
    };
    html! { (form::dialog("restore", terms)) (form::revealing("restore-token", commands)) }
}
