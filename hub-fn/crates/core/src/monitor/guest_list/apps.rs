//! `/apps` and `/issues`: what guests run and what goes wrong there, across the fleet.

use cairn_model::{ApiResult, GuestId, host::status::Status};
use cairn_protocol::{Timestamp, guest::App};
use schemars::JsonSchema;
use serde::Serialize;

use super::{Choice, Listed, read_heads};
use crate::{
    monitor::fleet::Fleet,
    platform::{
        Call, Json, Limit, List, Query,
        api::paging::{Place, page_of},
        settings,
    },
    telemetry::guests::issues::Issue,
};

/// The limit is low because each guest costs a read, and has up to 100 issues.
const MAX_GUESTS_A_PAGE: u32 = 20;

#[derive(Serialize, JsonSchema)]
#[schemars(rename = "App")]
pub struct AppView {
    pub name: String,
    pub guest: GuestId,
    /// Unless it is `up`, the rest is old news.
    pub guest_status: Status,
    pub reported_at: Option<Timestamp>,
    pub version: Option<String>,
    pub state: Option<String>,
    pub cpu_pct: Option<f64>,
    pub memory_bytes: Option<u64>,
    pub issue_count: usize,
}

#[derive(Serialize, JsonSchema)]
#[schemars(rename = "GuestIssue")]
pub struct IssueView {
    pub guest: GuestId,
    #[serde(flatten)]
    pub issue: Issue,
}

/// Lists apps by name, as of the last sweep.
pub async fn list(call: Call, Query(choice): Query<Choice>) -> ApiResult<Json<List<AppView>>> {
    let (fleet, settings) = (Fleet::read(&call, choice.host.as_ref()).await?, settings::cached(&call.hub).await?);
    let mut apps = Vec::new();
    for Listed { id, row, summary } in choice.guests(&fleet) {
        let guest_status = row.tolerance_at(None, &settings).status(summary.last_seen_at, call.now);
        for app in summary.apps.iter().filter(|app| choice.admits_app(&app.name)) {
            let App { name, version, state, cpu_pct, memory_bytes, .. } = app.clone();
            let issue_count = summary.issues.get(&name).map_or(0, |tally| tally.groups);
            let (guest, reported_at) = (id.clone(), summary.last_seen_at);
            apps.push(AppView {
                name,
                guest,
                guest_status,
                reported_at,
                version,
                state,
                cpu_pct,
                memory_bytes,
                issue_count,
            });
        }
    }
    let place = |app: &AppView| Place::new(0, &format!("{} {}", app.name, app.guest.key()));
    Ok(Json(page_of(apps, place, choice.cursor.as_ref(), choice.limit)))
}

/// Lists issues. A page has all the issues of up to `limit` guests, starting with the guest that had one most recently.
pub async fn issues(call: Call, Query(choice): Query<Choice>) -> ApiResult<Json<List<IssueView>>> {
    let fleet = Fleet::read(&call, choice.host.as_ref()).await?;
    let latest = |guest: &Listed| {
        let tallies = guest.summary.issues.iter().filter(|(app, _)| choice.admits_app(app));
        tallies.map(|(_, tally)| tally.last_seen_at.seconds()).max()
    };
    let troubled: Vec<Listed> = choice.guests(&fleet).filter(|guest| latest(guest).is_some()).collect();
    let place = |guest: &Listed| Place::new(-latest(guest).unwrap_or(0), &guest.id.key());
    let limit = Limit::clamped(choice.limit.map_or(u32::MAX, Limit::get).min(MAX_GUESTS_A_PAGE));
    let page = page_of(troubled, place, choice.cursor.as_ref(), Some(limit));

    let mut items = Vec::new();
    for (guest, head) in page.items.iter().zip(read_heads(&call, &page.items).await?) {
        let all = head.iter().flat_map(|head| head.issues.current(call.now));
        let chosen = all.filter(|issue| choice.admits_app(issue.app.as_deref().unwrap_or_default()));
        items.extend(chosen.map(|issue| IssueView { guest: guest.id.clone(), issue: issue.shown_to(&call.caller) }));
    }
    items.sort_by_key(|item| std::cmp::Reverse((item.issue.last_seen_at, item.issue.count)));
    Ok(Json(List { items, next: page.next }))
}
