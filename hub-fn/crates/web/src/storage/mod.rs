//! Storage, backups and recovery across the fleet. [`host`] has the same for one host.

pub mod host;
mod policy;
mod tables;

use cairn_core::{
    control::storage::listing::HostStorage,
    platform::{Json, List},
    routes,
    telemetry::readiness::Readiness,
};
use cairn_model::{
    ApiResult, HostId,
    host::status::Status,
    storage::{self, Condition},
};
use cairn_protocol::report::Report;
use maud::{Markup, html};

use crate::kit::{
    Page, View,
    show::{self, Tone},
};

pub use tables::{outcome, state};

const NO_HOST: &str = "No host reports storage. One that begins to is listed after the next sweep.";

/// Each with its path and its `only`.
const TABS: [(&str, &str, &str); 5] = [
    ("All storage", "/storage", ""),
    ("Waiting for a policy", "/storage", "waiting"),
    ("Backups", "/storage/backups", ""),
    ("Recovery", "/storage/recovery", ""),
    ("Not ready", "/storage/recovery", "not_ready"),
];

pub async fn targets(page: Page) -> ApiResult<View> {
    let list = read(&page).await?;
    let mut all: Vec<_> =
        list.items.iter().flat_map(|host| host.storage_targets.iter().map(move |target| (host, target))).collect();
    all.sort_by_key(|(_, target)| Condition::of(target));
    let rows = html! {
        @for (host, target) in all {
            tr.old[is_old(host)] {
                th scope="row" { (link(&page, &host.host)) }
                (tables::target_cells(target))
                td { div.actions.end { (policy::set_button(&page, &host.host, target, None)) } }
            }
        }
    };
    let empty = if page.param("only").is_some() { "No drive is waiting for a policy." } else { NO_HOST };
    let table = show::table_or(empty, "Storage", &[&["Host"][..], &tables::TARGET, &[""]].concat(), rows);
    Ok(View { dialogs: policy::dialogs(&page), ..view(&page, list, table) })
}

pub async fn backups(page: Page) -> ApiResult<View> {
    let list = read(&page).await?;
    let rows = html! {
        @for host in &list.items { @for backup in &host.backups {
            @let newest = backup.snapshots.iter().flatten().filter_map(|snapshot| snapshot.at).max();
            tr.old[is_old(host)] {
                th scope="row" { (link(&page, &host.host)) }
                (tables::backup_cells(backup, &host.storage_targets, page.call.now))
                td { (show::known(backup.snapshots.as_ref().map(Vec::len))) }
                td { (show::known(newest.map(|at| show::ago(at, page.call.now)))) }
            }
        } }
    };
    let headings = [&["Host"][..], &tables::BACKUP, &["Guests", "Newest snapshot"]].concat();
    Ok(view(&page, list, show::table_or("No host reports backups.", "Backups", &headings, rows)))
}

pub async fn recovery(page: Page) -> ApiResult<View> {
    let list = read(&page).await?;
    let rows = html! {
        @for host in &list.items {
            tr {
                th scope="row" { (link(&page, &host.host)) }
                td { (verdict(&host.recovery)) }
                td.words { @for fault in faults(&host.recovery) { div { (show::sentence(fault)) } } }
                td { span.standing {
                    (show::status(host.status)) (show::known(host.report_at.map(|at| show::ago(at, page.call.now))))
                } }
            }
        }
    };
    let empty =
        if page.param("only").is_some() { "Every host that reports storage or data is ready." } else { NO_HOST };
    Ok(view(&page, list, show::table_or(empty, "Recovery", &["Host", "Recovery", "What is missing", "Reported"], rows)))
}

/// For a host's own page.
pub fn waiting_note(page: &Page, host: &HostId, report: &Report) -> Markup {
    html! {
        @if storage::targets(report).iter().any(storage::is_waiting) {
            a href=(page.href(&format!("/hosts/{host}/storage"))) { "a drive is waiting for a policy" }
        }
    }
}

async fn read(page: &Page) -> ApiResult<List<HostStorage>> {
    let Json(list) = page.fetch(routes::LIST_STORAGE, page.query(&[("limit", "50")])?).await?;
    Ok(list)
}

fn view(page: &Page, list: List<HostStorage>, table: Markup) -> View {
    let tabs = TABS.map(|(name, path, only)| {
        let is_here = page.path == path && page.param("only").unwrap_or_default() == only;
        (name, page.at(path).with(&[("only", only)]), is_here)
    });
    let body = html! { (show::tabs("Storage", tabs)) (page.live_list("storage", table, list.next)) };
    let title = page.param("customer").map_or("Storage".into(), |customer| format!("Storage of {customer}"));
    View { title, body, is_timed: true, ..View::default() }
}

fn is_old(host: &HostStorage) -> bool {
    host.status != Status::Up || host.recovery.waiting_for_agent
}

fn link(page: &Page, host: &HostId) -> Markup {
    html! { a.host href=(page.href(&format!("/hosts/{host}/storage"))) { (host) } }
}

fn verdict(readiness: &Readiness) -> Markup {
    match readiness {
        Readiness { waiting_for_agent: true, .. } => show::state(Tone::Neutral, "waiting for the agent"),
        Readiness { restoring: true, .. } => show::state(Tone::Neutral, "restoring"),
        Readiness { ready: true, .. } => show::state(Tone::Good, "ready"),
        _ => show::state(Tone::Bad, "not ready"),
    }
}

/// One cause can fail several checks.
fn faults(readiness: &Readiness) -> Vec<&str> {
    let failing = readiness.checks.iter().filter(|check| !check.ok);
    let mut faults: Vec<&str> = failing.map(|check| check.message.as_str()).collect();
    faults.dedup();
    faults
}
