//! What a host's row in the fleet keeps of each of its guests, so that a list need not read every guest's head.

use std::collections::BTreeMap;

use cairn_model::host::Roster;
use cairn_protocol::{Timestamp, desired::Name, guest::App, plan::RUNNING, report::Report};
use serde::{Deserialize, Serialize};

use super::head::Head;

/// The most apps in one host's row, divided evenly among its guests. It keeps one host from swelling its shard.
const MAX_APPS_OF_HOST: usize = 512;

pub type GuestSummaries = BTreeMap<Name, GuestSummary>;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct GuestSummary {
    pub durable_id: String,
    pub has_key: bool,
    /// Whether its host last reported it as stopped.
    pub is_stopped: bool,
    /// Since when the guest has been able to report: it has a key, it runs, and its host is up.
    pub able_since: Option<Timestamp>,
    /// The listing's stamp of its head when that was last read.
    pub head_stamp: Option<u64>,
    pub last_seen_at: Option<Timestamp>,
    pub allowed_countries: Option<Vec<String>>,
    /// Its apps, without their metrics.
    pub apps: Vec<App>,
    /// Issue counts by app name. The empty name holds the guest's own.
    pub issues: BTreeMap<String, Tally>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Tally {
    pub groups: usize,
    pub last_seen_at: Timestamp,
}

impl GuestSummary {
    /// Copies from the guest's head. `among` is how many guests its host has.
    pub fn follow_head(&mut self, head: &Head, among: usize, now: Timestamp) {
        let apps = head.apps.iter().flatten().take(MAX_APPS_OF_HOST / among.max(1));
        self.apps = apps.map(|app| App { metrics: None, ..app.clone() }).collect();
        self.last_seen_at = Some(head.last_seen_at);
        self.allowed_countries = head.allowed_countries.clone();
        self.issues.clear();
        for issue in head.issues.current(now) {
            let tally = self.issues.entry(issue.app.clone().unwrap_or_default()).or_default();
            *tally = Tally { groups: tally.groups + 1, last_seen_at: tally.last_seen_at.max(issue.last_seen_at) };
        }
    }
}

pub fn follow_roster(summaries: &mut GuestSummaries, roster: &Roster) {
    summaries.retain(|name, summary| roster.get(name).is_some_and(|member| member.durable_id == summary.durable_id));
    for (name, member) in roster.iter() {
        let summary = summaries.entry(name.clone()).or_default();
        (summary.durable_id, summary.has_key) = (member.durable_id.clone(), member.has_key());
    }
}

/// Notes which guests the host's report lists as stopped.
pub fn follow_report(summaries: &mut GuestSummaries, report: &Report) {
    for guest in report.guests.iter().flatten() {
        let name = guest.name.as_ref().and_then(|name| name.parse::<Name>().ok());
        if let Some(summary) = name.and_then(|name| summaries.get_mut(&name)) {
            summary.is_stopped = guest.state.as_ref().is_some_and(|state| state != RUNNING);
        }
    }
}
