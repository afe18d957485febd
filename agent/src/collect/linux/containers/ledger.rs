//! What has happened to each container. It outlives a run of the agent, and a container that failed and was removed.

use std::collections::{BTreeMap, BTreeSet};

use cairn_protocol::{
    Timestamp,
    iter::IterExt,
    limits::{MAX_CONTAINER_LOGS, MAX_WORKLOADS},
    report::{Container, ContainerLog},
};
use serde::{Deserialize, Serialize};

use super::record::{DAY, Intent, Mark, Record, Seen};
use crate::engine::events::{Action, Event};

/// Twice what a report lists, which leaves room for those that come and go between two reports.
const MAX_RECORDS: usize = 2 * MAX_WORKLOADS;
/// How long a removed container is remembered, so that a late answer about it is not taken for a new one.
const LINGER_SECONDS: i64 = 60;
/// How long after its creation a container is expected to be started.
const START_SECONDS: i64 = 120;
/// How long after a failure its log is sent.
const LOG_SECONDS: i64 = 3600;

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Ledger {
    /// By id.
    entries: BTreeMap<String, Box<Entry>>,
    /// Events before this time, in nanoseconds, have been taken in. `None` until the engine is watched.
    pub cursor: Option<i64>,
    /// Since when there has been no engine at all.
    missing_since: Option<Timestamp>,
}

#[derive(Default, Serialize, Deserialize)]
struct Entry {
    record: Record,
    /// When it last had an event, by the agent's clock.
    #[serde(skip)]
    heard_at: Timestamp,
    /// The end of its log, and which failure that was read for. It never reaches the disk.
    #[serde(skip)]
    log: Option<(Option<Timestamp>, Vec<String>)>,
}

impl Entry {
    fn is_forgotten(&self, now: Timestamp) -> bool {
        let kept = if self.record.has_failed() { DAY } else { LINGER_SECONDS };
        self.record.removed_at.is_some_and(|at| now.seconds_since(at).abs() >= kept)
    }

    fn has_log_worth_sending(&self, now: Timestamp) -> bool {
        self.record.is_unhealthy() || self.record.failed_at().is_some_and(|at| now.seconds_since(at) < LOG_SECONDS)
    }
}

impl Ledger {
    fn entry(&mut self, id: &str, now: Timestamp) -> &mut Entry {
        if self.entries.len() >= MAX_RECORDS && !self.entries.contains_key(id) {
            // What is gone and was well matters least, and of those the one that has been quiet for longest.
            let worth = |it: &Entry| {
                (it.record.needs_engine(), it.record.has_failed(), it.record.removed_at.is_none(), it.heard_at.min(now))
            };
            let least = self.entries.iter().min_by_key(|(_, entry)| worth(entry)).map(|(id, _)| id.clone());
            least.map(|id| self.entries.remove(&id));
        }
        self.entries.entry(id.into()).or_default()
    }

    pub fn mark(&self, id: &str) -> Mark {
        self.entries.get(id).map(|entry| entry.record.mark()).unwrap_or_default()
    }

    /// Returns whether the container has taken the place of one that failed and was removed.
    pub fn take_in(&mut self, event: &Event, now: Timestamp) -> bool {
        self.cursor = Some(event.nanos);
        let entry = self.entry(&event.id, now);
        // A replay repeats events. A time in the future is from a clock that has been set back since.
        if event.nanos <= entry.record.event_nanos && entry.record.event_nanos / 1_000_000 <= now.millis() {
            return false;
        }
        (entry.heard_at, entry.record.event_nanos) = (now, event.nanos);
        if let Some(name) = &event.name {
            entry.record.name = format!("{name:.255}");
        }
        entry.record.take_in(event.action, event.at());
        let name = entry.record.name.clone();
        let is_replaced =
            |id: &String, it: &Entry| *id != event.id && it.record.name == name && it.record.removed_at.is_some();
        let is_successor = matches!(event.action, Action::Start | Action::Rename | Action::Destroy);
        let is_news = is_successor && self.entries.iter().any(|(id, it)| is_replaced(id, it) && it.record.has_failed());
        if is_successor {
            self.entries.retain(|id, entry| !is_replaced(id, entry) && !entry.is_forgotten(now));
        }
        is_news
    }

    pub fn inspected(&mut self, id: &str, seen: Seen, now: Timestamp, booted_at: Timestamp) {
        self.entry(id, now).record.inspected(seen, now, booted_at);
    }

    pub fn learn(&mut self, id: &str, intent: Intent, now: Timestamp) {
        self.entry(id, now).record.intent = intent;
    }

    pub fn presume_stopped(&mut self, id: &str) {
        self.entries.get_mut(id).into_iter().for_each(|entry| entry.record.presume_stopped());
    }

    /// Takes in the engine's list, which was asked for at `asked_at`. If it `is_whole`, what it lacks is gone.
    pub fn relist(&mut self, listed: &[Container], is_whole: bool, asked_at: Timestamp) {
        self.missing_since = None;
        let (mut ids, mut names) = (BTreeSet::new(), BTreeSet::new());
        for container in listed {
            let (Some(id), Some(name)) = (&container.id, &container.name) else { continue };
            let record = &mut self.entry(id, asked_at).record;
            (record.name, record.image) = (name.clone(), container.image.clone());
            record.reappear(asked_at);
            ids.insert(id.clone());
            names.insert(name.clone());
        }
        self.entries.retain(|id, entry| {
            // An event since then may have told of a container that the list could not know.
            if ids.contains(id) || (0..LINGER_SECONDS * 1000).contains(&entry.heard_at.millis_since(asked_at)) {
                return true;
            }
            if entry.record.removed_at.is_none() && is_whole {
                entry.record.vanish(asked_at);
            }
            let is_of_note =
                entry.record.removed_at.is_some() || entry.record.has_failed() || entry.record.needs_engine();
            is_of_note && !names.contains(&entry.record.name) && !entry.is_forgotten(asked_at)
        });
    }

    /// Adds to each container how it has ended, and to the list those that have failed and are not in it. The ailing
    /// come first, so that a limit cuts the others.
    pub fn complete(&self, mut listed: Vec<Container>, now: Timestamp) -> Vec<Container> {
        let mut unlisted = BTreeMap::new();
        for (id, entry) in self.entries.iter().filter(|(_, it)| it.record.has_failed() && !it.record.name.is_empty()) {
            unlisted.insert(entry.record.name.as_str(), id);
        }
        for name in listed.iter().filter_map(|container| container.name.as_deref()) {
            unlisted.remove(name);
        }
        for (id, Entry { record, .. }) in unlisted.into_values().filter_map(|id| Some((id, &**self.entries.get(id)?))) {
            listed.push(Container {
                id: Some(id.clone()),
                name: Some(record.name.clone()),
                image: record.image.clone(),
                state: Some(if record.removed_at.is_some() { "removed" } else { "exited" }.into()),
                ..Container::default()
            });
        }
        for container in &mut listed {
            let ends = container.id.as_ref().and_then(|id| self.entries.get(id)).map(|entry| entry.record.ends(now));
            container.ends = ends.filter(|ends| !ends.is_empty());
        }
        listed.into_iter().sorted_by(|one, other| (place(one), &one.name).cmp(&(place(other), &other.name))).collect()
    }

    /// The stream of events has ended. Returns whether any container depends on the engine.
    pub fn lose_engine(&mut self, now: Timestamp) -> bool {
        self.entries.values_mut().for_each(|entry| entry.record.lose_engine(now));
        self.entries.values().any(|entry| entry.record.needs_engine())
    }

    /// No socket is there. Returns whether that is a fault: for a day, if containers were running.
    pub fn misses_engine(&mut self, now: Timestamp) -> bool {
        self.entries.values().any(|entry| entry.record.needs_engine())
            && now.seconds_since(*self.missing_since.get_or_insert(now)).abs() < DAY
    }

    /// Containers that were made a moment ago and have not run. The engine has no event for a start that fails.
    pub fn unstarted(&self, now: Timestamp) -> Vec<String> {
        let is_due = |it: &Entry| it.record.is_unstarted() && now.seconds_since(it.heard_at).abs() < START_SECONDS;
        self.entries.iter().filter(|(_, entry)| is_due(entry)).map(|(id, _)| id.clone()).collect()
    }

    pub fn lacks_log(&self, id: &str, now: Timestamp) -> bool {
        let is_stale = |it: &Entry| it.log.as_ref().is_none_or(|(read_for, _)| *read_for != it.record.failed_at());
        self.entries.get(id).is_some_and(|entry| entry.has_log_worth_sending(now) && is_stale(entry))
    }

    pub fn keep_log(&mut self, id: &str, lines: Vec<String>) {
        if let Some(entry) = self.entries.get_mut(id) {
            entry.log = Some((entry.record.failed_at(), lines));
        }
    }

    /// The logs of the unhealthy, and of those that failed last. The others' are dropped.
    pub fn logs(&mut self, now: Timestamp) -> Vec<ContainerLog> {
        let time = |entry: &Entry| (entry.record.is_unhealthy(), entry.record.failed_at());
        let with_logs = self.entries.values_mut().filter(|entry| entry.log.is_some());
        let mut logs = Vec::new();
        for entry in with_logs.sorted_by(|one, other| time(other).cmp(&time(one))) {
            let is_wanted = entry.has_log_worth_sending(now);
            match &mut entry.log {
                Some((_, lines)) if is_wanted && logs.len() >= MAX_CONTAINER_LOGS => lines.clear(),
                Some((_, lines)) if is_wanted => logs.extend(
                    (!lines.is_empty())
                        .then(|| ContainerLog { name: Some(entry.record.name.clone()), lines: Some(lines.clone()) }),
                ),
                log => *log = None,
            }
        }
        logs
    }
}

/// Ailing services, then what runs, then jobs that have failed, newest first, and then the rest.
fn place(container: &Container) -> (u8, i64) {
    let last = container.last_end();
    let is_running = container.state.as_deref() == Some("running");
    let is_service = container.restart_policy.as_deref().is_some_and(|policy| policy != "no")
        || last.is_some_and(|end| end.ran_seconds >= Some(3600));
    match (container.is_ailing(), is_running) {
        (true, _) if is_running || is_service || container.state.as_deref() == Some("restarting") => (0, 0),
        (false, true) => (1, 0),
        (true, _) => (2, last.and_then(|end| end.at).map_or(0, |at| -at.millis())),
        (false, false) => (3, 0),
    }
}
