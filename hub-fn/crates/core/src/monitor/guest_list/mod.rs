//! `/guests`: lists and shows the guests that report for themselves.

pub mod apps;

use cairn_model::{ApiError, ApiResult, CustomerId, GuestId, Host, HostId, host::status::Status, settings::Tolerance};
use cairn_protocol::{
    Timestamp,
    desired::Name,
    guest::App,
    report::{Cpu, Memory},
};
use cairn_store::{StoreResult, damaged::unless_damaged, read_together};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{
    monitor::fleet::{Fleet, Row},
    platform::{
        Call, Json, Limit, List, Query,
        api::paging::{Place, page_of},
        hosts, settings,
    },
    telemetry::{
        guests::{
            GuestSummary,
            head::{self, Head},
            issues::Issue,
        },
        history::query::Chart,
    },
};

#[derive(Clone, Default, Serialize, Deserialize, JsonSchema)]
pub struct Choice {
    pub customer: Option<CustomerId>,
    pub host: Option<HostId>,
    /// Only what has to do with the app of this name.
    pub app: Option<String>,
    /// The `next` of the previous page.
    pub cursor: Option<Place>,
    pub limit: Option<Limit>,
}

#[derive(Serialize, JsonSchema)]
#[schemars(rename = "ReportingGuest")]
pub struct GuestView {
    pub id: GuestId,
    pub name: Name,
    pub host: HostId,
    pub customer: CustomerId,
    /// By its own reports, and its host's tolerance.
    pub status: Status,
    pub last_seen_at: Option<Timestamp>,
    pub controller_version: Option<String>,
    pub cpu: Option<Cpu>,
    pub memory: Option<Memory>,
    /// Null if it has never said. Empty means no restriction.
    pub allowed_countries: Option<Vec<String>>,
    /// Null if it has never said.
    pub app_count: Option<usize>,
    pub issue_count: usize,
}

#[derive(Serialize, JsonSchema)]
#[schemars(rename = "ReportingGuestDetail")]
pub struct GuestDetail {
    #[serde(flatten)]
    pub view: GuestView,
    /// False while only its volumes are left, and after a restore has taken its host over.
    pub has_key: bool,
    pub apps: Option<Vec<App>>,
    /// The one that was seen last is first.
    pub issues: Vec<Issue>,
}

/// A guest as the last sweep left it.
pub(super) struct Listed<'a> {
    pub id: GuestId,
    pub row: &'a Row,
    pub summary: &'a GuestSummary,
}

impl GuestView {
    fn of(id: GuestId, head: Option<&Head>, tolerance: Tolerance, now: Timestamp) -> Self {
        let last_seen_at = head.map(|head| head.last_seen_at);
        Self {
            name: id.name.clone(),
            host: id.host.clone(),
            customer: id.host.customer().clone(),
            id,
            status: tolerance.status(last_seen_at, now),
            last_seen_at,
            controller_version: head.and_then(|head| head.controller_version.clone()),
            cpu: head.and_then(|head| head.cpu.clone()),
            memory: head.and_then(|head| head.memory.clone()),
            allowed_countries: head.and_then(|head| head.allowed_countries.clone()),
            app_count: head.and_then(|head| head.apps.as_ref()).map(Vec::len),
            issue_count: head.map_or(0, |head| head.issues.current(now).count()),
        }
    }
}

impl Choice {
    pub(super) fn guests<'a>(&'a self, fleet: &'a Fleet) -> impl Iterator<Item = Listed<'a>> {
        let rows = fleet.rows.iter().filter(|row| row.fits(self.customer.as_ref(), None));
        let rows = rows.filter(|row| self.host.as_ref().is_none_or(|host| *host == row.id));
        rows.flat_map(|row| {
            row.guests.iter().map(move |(name, summary)| Listed { id: GuestId::new(&row.id, name), row, summary })
        })
    }

    pub(super) fn admits_app(&self, name: &str) -> bool {
        self.app.as_ref().is_none_or(|app| app == name)
    }
}

pub async fn list(call: Call, Query(choice): Query<Choice>) -> ApiResult<Json<List<GuestView>>> {
    let (fleet, settings) = (Fleet::read(&call, choice.host.as_ref()).await?, settings::cached(&call.hub).await?);
    let has_app =
        |guest: &Listed| choice.app.is_none() || guest.summary.apps.iter().any(|it| choice.admits_app(&it.name));
    let chosen: Vec<Listed> = choice.guests(&fleet).filter(has_app).collect();
    let page = page_of(chosen, |guest| Place::new(0, &guest.id.key()), choice.cursor.as_ref(), choice.limit);
    let heads = read_heads(&call, &page.items).await?;
    let view = |(Listed { id, row, .. }, head): (Listed, Option<Head>)| {
        GuestView::of(id, head.as_ref(), row.tolerance_at(None, &settings), call.now)
    };
    Ok(Json(List { items: page.items.into_iter().zip(heads).map(view).collect(), next: page.next }))
}

pub async fn show(call: Call, (): ()) -> ApiResult<Json<GuestDetail>> {
    let (id, host, head) = read_named(&call).await?;
    let tolerance = settings::cached(&call.hub).await?.tolerance_of(&host, None);
    Ok(Json(GuestDetail {
        has_key: host.managed.guests.get(&id.name).is_some_and(|member| member.has_key()),
        view: GuestView::of(id, head.as_ref(), tolerance, call.now),
        issues: head
            .iter()
            .flat_map(|head| head.issues.current(call.now))
            .map(|it| it.shown_to(&call.caller))
            .collect(),
        apps: head.and_then(|head| head.apps),
    }))
}

pub async fn metrics(call: Call, (): ()) -> ApiResult<Json<Chart>> {
    let (_, _, head) = read_named(&call).await?;
    Ok(Json(head.unwrap_or_default().day_history.chart(call.now)))
}

pub(super) async fn read_heads(call: &Call, guests: &[Listed<'_>]) -> StoreResult<Vec<Option<Head>>> {
    let reads = guests.iter().map(|it| async {
        unless_damaged(head::read(&call.hub, &it.id, &it.row.incarnation, &it.summary.durable_id).await)
    });
    read_together(reads.collect()).await
}

async fn read_named(call: &Call) -> ApiResult<(GuestId, Host, Option<Head>)> {
    let missing = || ApiError::not_found("guest");
    let id = call.id.parse::<GuestId>().ok().filter(|id| call.caller.reach.covers(id.host.customer()));
    let GuestId { host, name } = id.ok_or_else(missing)?;
    let host = hosts::find(&call.hub, &host).await?.ok_or_else(missing)?;
    let (id, member) = (GuestId::new(&host.id, &name), host.managed.guests.get(&name).ok_or_else(missing)?);
    let head = head::read(&call.hub, &id, &host.incarnation, &member.durable_id).await?;
    Ok((id, host, head))
}
