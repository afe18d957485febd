//! The newest samples, which live in a host's head, and the pure decisions on when they leave it.
//!
//! Every sample enters through the head, whatever its hour, so one write fixes its time. If it went straight into a
//! chunk, a resend after a crash and a clock change could place it in another hour, and store it twice.

use std::collections::{BTreeMap, BTreeSet, HashSet};

use cairn_model::{HOUR, settings::Retention};
use cairn_protocol::{Timestamp, ranges::Ranges};
use serde::{Deserialize, Serialize};

use super::{
    FUTURE_SECONDS, Row, SampleId,
    layout::ChunkName,
    table::{RowRef, Table},
};

/// Each report rewrites the head, so a host with very many series is sealed early.
const MAX_HEAD_BYTES: usize = 256 << 10;
/// Forgetting an old run or range is safe, since a chunk also refuses a sample that it already has.
const RUNS_REMEMBERED: usize = 32;
const RANGES_REMEMBERED: usize = 64;

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Recent {
    /// The hour whose samples stay in the head. Another hour's leave once a report brings no more for it.
    open_hour: Timestamp,
    /// Set when that hour's chunk has reached its limit.
    open_hour_full: bool,
    #[serde(serialize_with = "Table::serialize_packed", deserialize_with = "Table::deserialize_packed")]
    pub(super) samples: Table,
    /// What has been received of each run; the most recent run is last.
    received: Vec<(String, Ranges)>,
    /// Chunks that are not rolled up yet, and how many samples each had when it was last added to.
    pub(super) unrolled: BTreeMap<ChunkName, u64>,
    /// Chunks before this hour may have been deleted, whatever retention says today.
    pub(super) raw_from: Timestamp,
}

/// What must be written to chunks before the head is.
#[derive(Default)]
pub struct Plan {
    pub(super) open_hour: Timestamp,
    pub(super) chunks: BTreeMap<ChunkName, Load>,
    pub(super) refused: HashSet<SampleId>,
}

#[derive(Default)]
pub(super) struct Load {
    /// Samples from the head. They were acknowledged, so they are written even if the chunk is full.
    pub held: Vec<Row>,
    /// Incoming samples that a later report will seal into this chunk, unless it is full or has them already.
    pub fresh: Vec<SampleId>,
}

/// Proof that a [`Plan`] was carried out. Only this lets samples leave the head.
#[derive(Default)]
pub struct Sealed {
    pub(super) open_hour: Timestamp,
    pub(super) open_hour_full: bool,
    pub(super) durable: HashSet<SampleId>,
    pub(super) refused: HashSet<SampleId>,
    pub(super) counts: BTreeMap<ChunkName, u64>,
}

impl Plan {
    pub fn is_empty(&self) -> bool {
        self.chunks.is_empty()
    }
}

impl Sealed {
    /// Whether the sample's hour was already at its limit.
    pub fn refused(&self, row: &Row) -> bool {
        self.refused.contains(&row.id())
    }
}

impl Recent {
    pub fn plan(&self, incoming: &[Row], retention: &Retention, now: Timestamp) -> Plan {
        let fresh = self.unseen(incoming);
        let newest = fresh.iter().map(|row| row.at).fold(self.open_hour, Timestamp::max);
        let open_hour = newest.min(now.plus_seconds(FUTURE_SECONDS)).floor(HOUR);
        let is_full = |row: &&Row| self.open_hour_full && row.at.floor(HOUR) == self.open_hour;
        let (refused, fresh): (Vec<&Row>, Vec<&Row>) = fresh.into_iter().partition(is_full);

        let mut arriving = Table::default();
        fresh.iter().for_each(|row| arriving.push(row));
        let overflows = self.samples.weight_bytes() + arriving.weight_bytes() > MAX_HEAD_BYTES;
        let growing: BTreeSet<_> = fresh.iter().map(|row| row.at.floor(HOUR)).chain([open_hour]).collect();

        let is_due = |row: &RowRef<f64>| overflows || !growing.contains(&row.at.floor(HOUR));
        let mut plan = self.plan_held(open_hour, is_due, retention, now);
        let is_late = |row: &Row| ![open_hour, self.open_hour].contains(&row.at.floor(HOUR));
        for row in fresh.into_iter().filter(|row| overflows || is_late(row)) {
            plan.chunks.entry(self.chunk_for(row.at, retention, now)).or_default().fresh.push(row.id());
        }
        plan.refused = refused.into_iter().map(Row::id).collect();
        plan
    }

    /// Whether the samples held here are past raw retention, as they seem to be after a jump of the clock.
    pub(super) fn is_overdue(&self, retention: &Retention, now: Timestamp) -> bool {
        self.open_hour < retention.raw_from(now) && self.samples.row_count() > 0
    }

    /// Plans to seal the samples left in the head of a host that has stopped reporting.
    pub fn plan_idle(&self, retention: &Retention, now: Timestamp) -> Plan {
        self.plan_held(self.open_hour, |row| row.at < now.plus_seconds(-HOUR).floor(HOUR), retention, now)
    }

    /// Takes in a report's samples, and answers with those that it had not seen.
    ///
    /// `self` may be newer than the head that was planned from: another instance can have written in between.
    pub fn absorb<'a>(&mut self, incoming: &'a [Row], sealed: &Sealed, now: Timestamp) -> Vec<&'a Row> {
        let mut fresh = self.unseen(incoming);
        fresh.retain(|row| !sealed.refused(row));
        if !sealed.durable.is_empty() {
            self.samples.retain(|row| !sealed.durable.contains(&row.id()));
        }
        for row in &fresh {
            if !sealed.durable.contains(&row.id()) {
                self.samples.push(row);
            }
            self.remember(row);
        }
        for (&name, &count) in &sealed.counts {
            self.unrolled.entry(name).and_modify(|known| *known = count.max(*known)).or_insert(count);
        }
        // An open hour in the future was set by a clock that has since been corrected.
        if sealed.open_hour > self.open_hour || self.open_hour > now.plus_seconds(FUTURE_SECONDS) {
            (self.open_hour, self.open_hour_full) = (sealed.open_hour, false);
        }
        self.open_hour_full |= sealed.open_hour_full && sealed.open_hour == self.open_hour;
        fresh
    }

    /// One series of the samples held here, oldest first.
    pub fn series(&self, name: &str) -> Vec<(Timestamp, f64)> {
        let mut points: Vec<_> = self.samples.rows().filter_map(|row| Some((row.at, row.value(name)?))).collect();
        points.sort_by_key(|(at, _)| *at);
        points
    }

    pub(super) fn raw_kept_from(&self, retention: &Retention, now: Timestamp) -> Timestamp {
        self.raw_from.min(now.floor(HOUR)).max(retention.raw_from(now))
    }

    fn plan_held(
        &self,
        open_hour: Timestamp,
        is_due: impl Fn(&RowRef<f64>) -> bool,
        retention: &Retention,
        now: Timestamp,
    ) -> Plan {
        let mut plan = Plan { open_hour, ..Plan::default() };
        for row in self.samples.rows().filter(is_due) {
            plan.chunks.entry(self.chunk_for(row.at, retention, now)).or_default().held.push(row.to_row());
        }
        plan
    }

    fn chunk_for(&self, at: Timestamp, retention: &Retention, now: Timestamp) -> ChunkName {
        let is_late = at < self.raw_kept_from(retention, now);
        ChunkName { hour: at.floor(HOUR), arrived_late: is_late.then(|| now.floor(HOUR)) }
    }

    fn unseen<'a>(&self, incoming: &'a [Row]) -> Vec<&'a Row> {
        let was_received =
            |row: &Row| self.received.iter().any(|(run, seqs)| *run == row.run && seqs.contains(row.seq));
        let lowest = incoming.iter().map(|row| row.seq).min().unwrap_or(u64::MAX);
        let mut held: HashSet<_> =
            self.samples.rows().filter(|row| row.seq >= lowest).map(|row| (row.run, row.seq)).collect();
        incoming.iter().filter(|row| !was_received(row) && held.insert((&row.run, row.seq))).collect()
    }

    fn remember(&mut self, row: &Row) {
        let known = self.received.iter().position(|(run, _)| *run == row.run);
        let (run, mut seqs) = known.map_or_else(|| (row.run.clone(), Ranges::default()), |at| self.received.remove(at));
        seqs.insert(row.seq);
        seqs.keep_highest(RANGES_REMEMBERED);
        self.received.push((run, seqs));
        self.received.drain(..self.received.len().saturating_sub(RUNS_REMEMBERED));
    }
}
