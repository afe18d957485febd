//! Rolls chunks up into five-minute and hourly rows, and deletes what retention no longer keeps.

use std::collections::BTreeMap;

use cairn_model::{HOUR, HostId, settings::Retention};
use cairn_protocol::Timestamp;
use cairn_store::{ObjectKey, Records, StoreResult};
use serde::{Deserialize, Serialize};

use super::{
    Recent, Row, folder,
    layout::{ChunkName, Part, Tier},
    table::Table,
};

/// Bounds the work and the memory of one pass. The rest waits for the next.
const CHUNKS_PER_PASS: usize = 48;
/// A chunk is deleted this long after reports stop adding to it, so none is in flight.
const DELETE_MARGIN_SECONDS: i64 = 2 * HOUR;

/// The minimum, mean and maximum of some values, and their count.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Stat(pub f64, pub f64, pub f64, pub u64);

impl From<f64> for Stat {
    fn from(value: f64) -> Self {
        Self(value, value, value, 1)
    }
}

impl Stat {
    pub fn add(&mut self, other: Self) {
        let count = self.3.saturating_add(other.3).max(1);
        let mean = self.1 + (other.1 - self.1) * (other.3 as f64 / count as f64);
        *self = Self(self.0.min(other.0), mean, self.2.max(other.2), count);
    }

    /// Rounds the mean. Digits that no chart shows would otherwise be most of a rollup's size.
    pub fn rounded(self) -> Self {
        let scale = if self.1.abs() >= 1000.0 { 1.0 } else { 1000.0 };
        Self(self.0, ((self.1 * scale).round() / scale).max(self.0).min(self.2), self.2, self.3)
    }
}

/// Proof of which chunks are in the rollups, and at how many samples.
pub struct Rolled(BTreeMap<ChunkName, u64>);

/// A chunk's rows for one tier. Their `run` is the chunk's source, and their `seq` its number of samples.
struct Summary {
    name: ChunkName,
    count: u64,
    rows: Vec<Row<Stat>>,
}

pub async fn roll_up(
    records: &Records,
    host: &HostId,
    recent: &Recent,
    retention: &Retention,
    now: Timestamp,
) -> StoreResult<Rolled> {
    let mut rolled = BTreeMap::new();
    let mut by_file: BTreeMap<String, Vec<Summary>> = BTreeMap::new();
    for (&name, &expected) in recent.unrolled.iter().take(CHUNKS_PER_PASS) {
        let chunk = records.read(&name.key(host)).await?.unwrap_or_default().rows;
        rolled.insert(name, chunk.row_count().max(expected));
        for tier in Tier::ALL.into_iter().filter(|tier| name.hour.plus_seconds(HOUR) > tier.kept_from(retention, now)) {
            by_file.entry(tier.file_name(name.hour)).or_default().push(summarise(name, &chunk, tier));
        }
    }
    for (file, summaries) in by_file {
        let key = ObjectKey::new(format!("{}{file}", folder(host)));
        records.amend_or_default(&key, |part| merge(part, &summaries)).await?;
    }
    Ok(Rolled(rolled))
}

impl Recent {
    /// Puts chunks back on the list of those to roll up. True if any was not on it.
    pub fn roll_up_again(&mut self, chunks: &[ChunkName]) -> bool {
        let listed = self.unrolled.len();
        chunks.iter().for_each(|name| _ = self.unrolled.entry(*name).or_default());
        self.unrolled.len() > listed
    }

    /// Takes rolled-up chunks off the list of those to do, unless they have grown since.
    pub fn note_rolled(&mut self, rolled: &Rolled, retention: &Retention, now: Timestamp) {
        self.unrolled.retain(|name, count| rolled.0.get(name).is_none_or(|done| done < count));
        self.raw_from = self.raw_kept_from(retention, now);
    }
}

/// Deletes expired objects, and says whether any are left. `recent` is the head as stored after [`Recent::note_rolled`].
pub async fn expire(
    records: &Records,
    host: &HostId,
    recent: &Recent,
    retention: &Retention,
    now: Timestamp,
) -> StoreResult<bool> {
    let folder = folder(host);
    let mut any_left = false;
    for entry in records.list_all(&folder).await? {
        if is_expired(&entry.key[folder.len()..], recent, retention, now) {
            records.store().delete(&entry.key).await?;
        } else {
            any_left = true;
        }
    }
    Ok(any_left)
}

fn is_expired(file: &str, recent: &Recent, retention: &Retention, now: Timestamp) -> bool {
    let chunk = file.strip_prefix("raw-").and_then(|name| name.strip_suffix(".json.gz"));
    if let Some(Ok(name)) = chunk.map(|name| ChunkName::try_from(name.to_owned())) {
        let (written_to, closed_before) = name.arrived_late.map_or((name.hour, recent.raw_from), |late| (late, now));
        return written_to < closed_before.plus_seconds(-DELETE_MARGIN_SECONDS) && !recent.unrolled.contains_key(&name);
    }
    Tier::ALL.into_iter().any(|tier| {
        let oldest_kept = tier.file_name(tier.kept_from(retention, now));
        file.split('-').next() == oldest_kept.split('-').next() && file < oldest_kept.as_str()
    })
}

fn summarise(name: ChunkName, chunk: &Table, tier: Tier) -> Summary {
    let mut buckets: BTreeMap<Timestamp, BTreeMap<&str, Stat>> = BTreeMap::new();
    for row in chunk.rows() {
        let bucket = buckets.entry(row.at.floor(tier.step_seconds())).or_default();
        for (series, value) in row.values() {
            bucket.entry(series).and_modify(|stat| stat.add(value.into())).or_insert(value.into());
        }
    }
    let count = chunk.row_count();
    let rows = buckets.into_iter().map(|(at, stats)| {
        let values = stats.into_iter().map(|(series, stat)| (series.to_owned(), stat.rounded())).collect();
        Row { run: name.source(), seq: count, at, values }
    });
    Summary { name, count, rows: rows.collect() }
}

/// Adds summaries to a rollup. A chunk only grows, so of two summaries the one with more samples wins, in any order.
/// True if the rollup changed.
fn merge(part: &mut Part<Stat>, summaries: &[Summary]) -> bool {
    let mut changed = false;
    for summary in summaries {
        let source = summary.name.source();
        let is_of_chunk = |run: &str, at: Timestamp| run == source && at.floor(HOUR) == summary.name.hour;
        if !part.rows.rows().any(|row| is_of_chunk(row.run, row.at) && row.seq >= summary.count) {
            part.rows.retain(|row| !is_of_chunk(row.run, row.at));
            summary.rows.iter().for_each(|row| part.rows.push(row));
            changed = true;
        }
    }
    changed
}
