//! The hosts that should be evaluated before the next sweep, and when messages are next due.
//!
//! This only makes alerts quicker. If it is lost, the next sweep does the same work.

use std::{
    collections::{BTreeSet, HashMap},
    sync::{Mutex, MutexGuard, PoisonError},
};

use cairn_model::{HostId, settings::Crossing};
use cairn_protocol::Timestamp;

#[derive(Default)]
pub struct Due(Mutex<State>);

#[derive(Default)]
struct State {
    /// The keys of the hosts whose reports had news.
    news: BTreeSet<String>,
    deadlines: HashMap<String, Deadline>,
    delivery_at: Option<Timestamp>,
}

/// When a host's alerts change, unless it reports before then.
#[derive(Clone, Copy)]
pub struct Deadline {
    pub last_seen_at: Timestamp,
    pub crossing: Option<Crossing>,
    pub grace_ends_at: Option<Timestamp>,
}

impl Deadline {
    fn at(self) -> Option<Timestamp> {
        self.grace_ends_at.or(self.crossing.map(|crossing| crossing.at))
    }
}

impl Due {
    pub fn add_news(&self, keys: impl IntoIterator<Item = String>) {
        self.state().news.extend(keys);
    }

    /// For a report that this instance has taken.
    pub fn set_deadline(&self, host: &HostId, deadline: Deadline) {
        self.state().deadlines.insert(host.key(), deadline);
    }

    /// For what an evaluation has found. A host that is on time gets no new deadline: it may be reporting to another
    /// instance, and looking at it again would cost requests for nothing.
    pub fn revise_deadline(&self, host: &HostId, deadline: Deadline, is_overdue: bool, now: Timestamp) {
        let (key, deadlines) = (host.key(), &mut self.state().deadlines);
        let has_later_report =
            |known: &Deadline| deadline.last_seen_at < known.last_seen_at && known.last_seen_at <= now;
        if deadlines.get(&key).map_or(is_overdue, |known| !has_later_report(known)) {
            deadlines.insert(key, deadline);
        }
    }

    /// Takes out the keys of the hosts that have news, or whose deadline has passed.
    pub fn take_hosts(&self, now: Timestamp) -> BTreeSet<String> {
        let State { news, deadlines, .. } = &mut *self.state();
        let ended = deadlines.extract_if(|_, deadline| deadline.at().is_none_or(|at| at <= now));
        news.extend(ended.filter(|(_, deadline)| deadline.at().is_some()).map(|(key, _)| key));
        std::mem::take(news)
    }

    pub fn looming(&self, now: Timestamp) -> Vec<Crossing> {
        let state = self.state();
        let unexcused = state.deadlines.values().filter(|deadline| deadline.grace_ends_at.is_none());
        unexcused.filter_map(|deadline| deadline.crossing).filter(|crossing| crossing.looms_at(now)).collect()
    }

    pub fn deliver_by(&self, at: Timestamp) {
        let mut state = self.state();
        state.delivery_at = Some(state.delivery_at.map_or(at, |known| known.min(at)));
    }

    pub fn take_delivery(&self, now: Timestamp) -> bool {
        self.state().delivery_at.take_if(|at| *at <= now).is_some()
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
