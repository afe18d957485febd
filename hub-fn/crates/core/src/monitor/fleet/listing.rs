//! A page of the fleet. It is filtered and sorted from the shards, and the rows shown are then refreshed from their
//! heads.

use cairn_model::{
    ApiResult, CustomerId, Settings, Tag,
    alerts::Severity,
    host::status::{Liveness, Status},
};
use cairn_protocol::{Timestamp, report::Guest, series::Figures};
use cairn_store::{StoreResult, damaged::unless_damaged, read_together};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Fleet, Row};
use crate::{
    platform::{
        Call, Limit, List,
        api::paging::{Place, page_of, page_size},
        hosts::HostView,
        settings,
    },
    telemetry::reports::head,
};

#[derive(Clone, Default, Serialize, Deserialize, JsonSchema)]
pub struct Choice {
    /// Words that must all be in the id, a tag or the name of the OS, in any case.
    pub search: Option<String>,
    pub tag: Option<Tag>,
    pub customer: Option<CustomerId>,
    pub status: Option<Status>,
    /// `name` by default.
    pub sort: Option<SortBy>,
    /// By default, names from A and everything else with the greatest or the worst first.
    pub order: Option<Order>,
    /// The `next` of the previous page.
    pub cursor: Option<Place>,
    pub limit: Option<Limit>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum SortBy {
    #[default]
    Name,
    /// What needs attention: status and alerts together.
    Status,
    LastSeen,
    Uptime,
    Cpu,
    Memory,
    Disk,
    Network,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Order {
    Asc,
    Desc,
}

#[derive(Serialize, JsonSchema)]
pub struct HostSummary {
    #[serde(flatten)]
    pub view: HostView,
    #[serde(flatten)]
    pub figures: Figures,
    /// How many alerts it has open.
    pub alerts: usize,
    /// The worst of them.
    pub severity: Option<Severity>,
    #[serde(skip)]
    pub spark: Vec<Option<u8>>,
    #[serde(skip)]
    pub guests: Vec<Guest>,
}

#[derive(Default, Serialize, JsonSchema)]
pub struct Counts {
    pub hosts: usize,
    pub up: usize,
    pub asleep: usize,
    pub new: usize,
    pub stale: usize,
    pub down: usize,
    pub warning_alerts: usize,
    pub critical_alerts: usize,
}

pub struct Listing {
    pub page: List<HostSummary>,
    /// Counts of all that the caller may see, whatever the filters.
    pub counts: Counts,
}

struct Entry<'a> {
    row: &'a Row,
    fresh: Option<Fresh>,
}

struct Fresh {
    liveness: Liveness,
    last_seen_at: Option<Timestamp>,
    shown: Shown,
}

#[derive(Default)]
struct Shown {
    figures: Figures,
    spark: Vec<Option<u8>>,
    guests: Vec<Guest>,
}

pub async fn list(call: &Call, fleet: &Fleet, choice: &Choice) -> ApiResult<Listing> {
    let settings = settings::cached(&call.hub).await?;
    let mut entries = choice.select(&fleet.rows);
    let mut counts = Counts::of(fleet);

    // If all hosts fit on one page, refresh them first, so that the status filter and the order are up to date too.
    if entries.len() <= page_size(choice.limit) {
        refresh(call, &settings, &mut entries, &mut counts).await?;
    }
    let mut page = choice.page(entries);
    refresh(call, &settings, &mut page.items, &mut counts).await?;
    page.items.retain(|entry| choice.status.is_none_or(|status| status == entry.status()));
    Ok(Listing { page: page.map(Entry::into_summary), counts })
}

fn by_name_backwards<'a>(mut entries: Vec<Entry<'a>>, choice: &Choice) -> List<Entry<'a>> {
    entries.retain(|entry| choice.cursor.as_ref().is_none_or(|cursor| choice.place(entry) < *cursor));
    entries.reverse();
    List::first_page(entries, choice.limit, |entry| choice.place(entry).into())
}

async fn refresh(call: &Call, settings: &Settings, entries: &mut [Entry<'_>], counts: &mut Counts) -> StoreResult<()> {
    let outdated: Vec<&mut Entry> = entries.iter_mut().filter(|entry| entry.fresh.is_none()).collect();
    let found = read_together(outdated.iter().map(|entry| read_fresh(call, settings, entry.row)).collect()).await?;
    for (entry, fresh) in outdated.into_iter().zip(found) {
        *counts.of_status(entry.row.status) -= 1;
        *counts.of_status(fresh.liveness.status) += 1;
        entry.fresh = Some(fresh);
    }
    Ok(())
}

async fn read_fresh(call: &Call, settings: &Settings, row: &Row) -> StoreResult<Fresh> {
    let head = unless_damaged(head::read(&call.hub, &row.id).await)?;
    let (last_seen_at, pace, shown) = match head.latest_in(&row.incarnation) {
        Some(latest) => {
            let report = latest.report().unwrap_or_default();
            let (figures, guests) = (Figures::of(&report), report.guests.unwrap_or_default());
            (Some(latest.last_seen_at), latest.pace(), Shown { figures, spark: head.spark.until(call.now), guests })
        }
        // If the head was damaged, the row still knows when the host last reported.
        None => (row.last_seen_at, row.reporting.pace, Shown { figures: row.figures.clone(), ..Shown::default() }),
    };
    let liveness =
        row.tolerance_at(pace, settings).liveness(last_seen_at, call.hub.presence.absence(call.now), call.now);
    Ok(Fresh { liveness, last_seen_at, shown })
}

impl Choice {
    /// Applies every filter but the status, which a host's head may yet change.
    fn select<'a>(&self, rows: &'a [Row]) -> Vec<Entry<'a>> {
        let words: Vec<String> =
            self.search.iter().flat_map(|text| text.split_whitespace()).map(str::to_lowercase).collect();
        rows.iter().filter(|row| self.admits(row, &words)).map(|row| Entry { row, fresh: None }).collect()
    }

    fn page<'a>(&self, mut entries: Vec<Entry<'a>>) -> List<Entry<'a>> {
        entries.retain(|entry| self.status.is_none_or(|status| status == entry.status()));
        match (self.sort.unwrap_or_default(), self.order) {
            (SortBy::Name, Some(Order::Desc)) => by_name_backwards(entries, self),
            _ => page_of(entries, |entry| self.place(entry), self.cursor.as_ref(), self.limit),
        }
    }

    fn admits(&self, row: &Row, words: &[String]) -> bool {
        let text = || {
            let tags = row.tags.iter().map(Tag::as_str).collect::<Vec<_>>().join(" ");
            format!("{} {tags} {}", row.id, row.figures.os.as_deref().unwrap_or_default()).to_lowercase()
        };
        row.fits(self.customer.as_ref(), self.tag.as_ref())
            && (words.is_empty() || Some(text()).is_some_and(|text| words.iter().all(|word| text.contains(word))))
    }

    /// A host without the figure comes last, in either order.
    fn place(&self, entry: &Entry) -> Place {
        let figures = entry.fresh.as_ref().map_or(&entry.row.figures, |fresh| &fresh.shown.figures);
        let figure = match self.sort.unwrap_or_default() {
            SortBy::Name => Some(0.0),
            SortBy::Status => Some(entry.urgency().into()),
            SortBy::LastSeen => entry.last_seen_at().map(|at| at.seconds() as f64),
            SortBy::Uptime => figures.uptime_seconds.map(|seconds| seconds as f64),
            SortBy::Cpu => figures.cpu_pct,
            SortBy::Memory => figures.memory_pct,
            SortBy::Disk => figures.disk_pct,
            SortBy::Network => {
                figures.rx_bytes_per_second.into_iter().chain(figures.tx_bytes_per_second).reduce(|a, b| a + b)
            }
        };
        let sign = if self.order == Some(Order::Asc) { 100.0 } else { -100.0 };
        Place::new(figure.map_or(i64::MAX, |figure| (figure * sign) as i64), &entry.row.id.key())
    }
}

impl Entry<'_> {
    fn status(&self) -> Status {
        self.liveness().status
    }

    fn liveness(&self) -> Liveness {
        let swept = Liveness { status: self.row.status, late: false, rebooting: false };
        self.fresh.as_ref().map_or(swept, |fresh| fresh.liveness)
    }

    fn last_seen_at(&self) -> Option<Timestamp> {
        self.fresh.as_ref().map_or(self.row.last_seen_at, |fresh| fresh.last_seen_at)
    }

    fn severities(&self) -> impl Iterator<Item = Severity> {
        self.row.alert_states.values().filter_map(|state| Some(state.open_alert()?.1))
    }

    fn urgency(&self) -> u8 {
        match (self.status(), self.severities().max()) {
            (Status::Down, _) => 6,
            (_, Some(Severity::Critical)) => 5,
            (Status::Stale, _) => 4,
            (_, Some(Severity::Warning)) => 3,
            _ if self.liveness().late => 2,
            (Status::New, None) => 1,
            (Status::Up | Status::Asleep, None) => 0,
        }
    }

    fn into_summary(self) -> HostSummary {
        let Row { id, tags, guest_of, created_at, .. } = self.row;
        let view = HostView {
            id: id.clone(),
            name: id.name().clone(),
            customer: id.customer().clone(),
            tags: tags.clone(),
            guest_of: guest_of.clone(),
            sleeps: self.row.reporting.sleeps,
            liveness: self.liveness(),
            created_at: *created_at,
            last_seen_at: self.last_seen_at(),
        };
        let (alerts, severity) = (self.severities().count(), self.severities().max());
        let Shown { figures, spark, guests } = self.fresh.map(|fresh| fresh.shown).unwrap_or_default();
        HostSummary { view, figures, alerts, severity, spark, guests }
    }
}

impl Counts {
    pub fn of(fleet: &Fleet) -> Self {
        let mut counts = Self { hosts: fleet.rows.len(), ..Self::default() };
        fleet.rows.iter().for_each(|row| *counts.of_status(row.status) += 1);
        let states = fleet.rows.iter().flat_map(|row| row.alert_states.values()).chain(fleet.hostless.states.values());
        for (_, severity) in states.filter_map(|state| state.open_alert()) {
            match severity {
                Severity::Warning => counts.warning_alerts += 1,
                Severity::Critical => counts.critical_alerts += 1,
            }
        }
        counts
    }

    pub fn of_status(&mut self, status: Status) -> &mut usize {
        match status {
            Status::Up => &mut self.up,
            Status::Asleep => &mut self.asleep,
            Status::New => &mut self.new,
            Status::Stale => &mut self.stale,
            Status::Down => &mut self.down,
        }
    }
}

#[cfg(test)]
mod tests;
