//! `GET /agents`: the version that each host runs, and the one that it should. Fleet rows select the hosts, and their
//! heads give the current detail.

use cairn_model::{ApiResult, CustomerId, HostId, Settings, Tag, Tags, settings::version_target::Target};
use cairn_protocol::{
    orders::{ItemState, UPDATE_ITEM},
    release::Version,
    report::Report,
    series::Figures,
};
use cairn_store::{StoreResult, damaged::unless_damaged, read_together};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Catalog, targets::Member};
use crate::{
    monitor::fleet::{Fleet, Row},
    platform::{
        Call, Json, Limit, List, Query,
        api::paging::{Place, page_of, page_size},
        settings,
    },
    telemetry::reports::{freshness::NotCurrent, head},
};

#[derive(Default, Serialize, Deserialize, JsonSchema)]
pub struct Choice {
    /// Only those that are, or only those that are not.
    pub outdated: Option<bool>,
    pub tag: Option<Tag>,
    pub customer: Option<CustomerId>,
    /// The `next` of the previous page.
    pub cursor: Option<Place>,
    pub limit: Option<Limit>,
}

#[derive(Serialize, JsonSchema)]
pub struct AgentVersion {
    pub host: HostId,
    pub tags: Tags,
    /// Null until it reports one.
    pub version: Option<String>,
    pub wanted: Option<String>,
    /// `desired state`, `host web`, `tag db` or `customer acme`. Null also for a tag that the caller may not know of.
    pub wanted_by: Option<String>,
    /// Whether it is not the version that is wanted or, where none is, older than the newest release.
    pub outdated: bool,
    /// Whether its own settings have `manage.updates`.
    pub allows_updates: bool,
    /// How the update is going, in the agent's own words. `unknown` while its last report is in doubt.
    pub state: Option<ItemState>,
    pub message: Option<String>,
}

pub async fn list(call: Call, Query(choice): Query<Choice>) -> ApiResult<Json<List<AgentVersion>>> {
    let (fleet, settings) = (Fleet::read(&call, None).await?, settings::fresh(&call.hub).await?);
    let catalog = Catalog::read(&call.hub).await?;
    let view = |row: &Row, report: Option<&Report>| {
        let mut agent = AgentVersion::of(row, report, &settings.version_targets, catalog.newest());
        agent.wanted_by.take_if(|by| by.starts_with("tag ") && call.caller.reach.only().is_some());
        agent
    };
    let is_chosen = |agent: &AgentVersion| choice.outdated.is_none_or(|outdated| outdated == agent.outdated);
    let is_asked_for = |row: &&Row| row.fits(choice.customer.as_ref(), choice.tag.as_ref());
    let mut rows: Vec<&Row> = fleet.rows.iter().filter(is_asked_for).collect();
    // If all hosts fit on one page, filter only by their heads, which are newer than the rows.
    if rows.len() > page_size(choice.limit) {
        rows.retain(|row| is_chosen(&view(row, None)));
    }
    let page = page_of(rows, |row| Place::new(0, &row.id.key()), choice.cursor.as_ref(), choice.limit);
    let reports = read_together(page.items.iter().map(|row| report_of(&call, &settings, row)).collect()).await?;
    let items = page.items.iter().zip(reports).map(|(row, report)| view(row, report.as_ref())).filter(is_chosen);
    Ok(Json(List { items: items.collect(), next: page.next }))
}

async fn report_of(call: &Call, settings: &Settings, row: &Row) -> StoreResult<Option<Report>> {
    let head = unless_damaged(head::read(&call.hub, &row.id).await)?;
    let latest = head.latest_in(&row.incarnation);
    let mut report = latest.and_then(|latest| latest.report());
    if let Some(not_current) = NotCurrent::of(latest, row.last_replaced, row.tolerance(settings), call.now) {
        for item in report.iter_mut().flat_map(|report| &mut report.management).flat_map(|account| &mut account.items) {
            (item.state, item.message) = (ItemState::Unknown, not_current.words());
        }
    }
    Ok(report)
}

impl AgentVersion {
    fn of(row: &Row, report: Option<&Report>, targets: &[Target], newest: Option<&Version>) -> Self {
        let desired = row.desired_agent_version.as_deref();
        let member = Member { id: &row.id, incarnation: &row.incarnation, tags: &row.tags, desired };
        let (wanted, wanted_by) = member.wanted(targets).map(|(order, by)| (order.version, by)).unzip();
        let version = report.map_or_else(|| row.figures.agent_version.clone(), |it| Figures::of(it).agent_version);
        let account = report.and_then(|report| report.management.as_ref());
        let item = account.and_then(|account| account.items.iter().find(|item| item.item == UPDATE_ITEM));
        let outdated = version.as_ref().is_some_and(|version| match &wanted {
            Some(wanted) => version != wanted,
            None => version.parse().is_ok_and(|version: Version| newest.is_some_and(|newest| version < *newest)),
        });
        Self {
            host: row.id.clone(),
            tags: row.tags.clone(),
            version,
            wanted,
            wanted_by,
            outdated,
            allows_updates: account.is_some_and(|account| account.policy.updates),
            state: item.map(|item| item.state),
            message: item.map(|item| item.message.clone()),
        }
    }
}
