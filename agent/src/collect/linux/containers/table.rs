//! What is known of the containers. A pass writes it a piece at a time, and a report takes it as it stands.

use std::collections::BTreeMap;

use cairn_protocol::{iter::IterExt, report::Container};

use super::{
    listing::{Inspection, Listing, is_running},
    usage::{Counters, Stats},
};

#[derive(Default)]
pub struct Table {
    rows: BTreeMap<String, Box<Row>>,
    /// How many the engine listed.
    found: usize,
    /// Counts the visits to containers.
    turn: u64,
}

#[derive(Default)]
struct Row {
    container: Container,
    counters: Counters,
    last_turn: u64,
    /// The list shows a change since the last visit.
    has_changed: bool,
    fault: Option<String>,
}

impl Table {
    pub fn relist(&mut self, listing: Listing) {
        let mut before = std::mem::take(&mut self.rows);
        self.found = listing.found;
        for listed in listing.containers {
            let (id, mut row) = before.remove_entry(&listed.id).unwrap_or_else(|| (listed.id.clone(), Box::default()));
            row.has_changed |= row.last_turn > 0 && listed.differs_from(&row.container);
            listed.update(&mut row.container, row.last_turn > 0 && row.fault.is_none());
            self.rows.insert(id, row);
        }
    }

    /// The ids in the order to visit them. Those that have changed come first, and then those that have waited
    /// longest, so that a short pass starves none.
    pub fn ids_in_turn(&self) -> impl Iterator<Item = String> + use<> {
        // Containers that failed last time go last, where a time-out holds up no other.
        let place = |row: &Row| (row.fault.is_some(), !row.has_changed, row.last_turn);
        let queue = self.rows.iter().sorted_by(|(_, one), (_, other)| place(one).cmp(&place(other)));
        Vec::from_iter(queue.map(|(id, _)| id.clone())).into_iter()
    }

    pub fn ids_of_changed(&self) -> Vec<String> {
        self.rows.iter().filter(|(_, row)| row.has_changed && row.fault.is_none()).map(|(id, _)| id.clone()).collect()
    }

    /// Returns whether the container is running.
    pub fn inspected(&mut self, id: &str, inspection: &Inspection) -> bool {
        let Some(row) = self.rows.get_mut(id) else { return false };
        let started_at = row.container.started_at;
        inspection.update(&mut row.container);
        // A container's counters start again when it restarts.
        if row.container.started_at != started_at {
            row.counters = Counters::default();
        }
        is_running(&row.container)
    }

    /// Ends a visit. After a fault the container stays listed, with no figures.
    pub fn measured(&mut self, id: &str, stats: Result<Stats, String>, cores: Option<u32>, now_ms: i64) {
        let Some(row) = self.rows.get_mut(id) else { return };
        self.turn += 1;
        (row.last_turn, row.has_changed, row.fault) = (self.turn, false, stats.as_ref().err().cloned());
        row.counters = stats.unwrap_or_default().update(&mut row.container, row.counters, cores, now_ms);
    }

    pub fn containers(&self) -> Vec<Container> {
        self.rows.values().map(|row| row.container.clone()).collect()
    }

    /// Whether it has every container that the engine listed.
    pub fn is_whole(&self) -> bool {
        self.found == self.rows.len()
    }

    /// In what ways [`Self::containers`] is incomplete.
    pub fn problems(&self) -> Vec<String> {
        let (found, kept) = (self.found, self.rows.len());
        let cut = (found > kept).then(|| format!("only {kept} of the engine's {found} containers are listed"));
        let mut failed = self.rows.values().filter_map(|row| row.container.name.as_ref().zip(row.fault.as_ref()));
        let failure = failed.next().map(|(name, fault)| match failed.count() {
            0 => format!("cannot read {name}: {fault}"),
            more => format!("cannot read {name} and {more} more: {fault}"),
        });
        cut.into_iter().chain(failure).collect()
    }
}
