//! Answers a chart within a fixed number of reads, by choosing a coarser source for a longer range.

use std::collections::{BTreeMap, HashSet};

use cairn_model::{DAY, HOUR, HostId, settings::Retention};
use cairn_protocol::Timestamp;
use cairn_store::{ObjectKey, Records, StoreResult};
use schemars::JsonSchema;
use serde::Serialize;

use super::{
    FUTURE_SECONDS, Recent, folder,
    layout::{ChunkName, Part, Tier},
    rollup::Stat,
    table::RowRef,
};

/// The most history objects that one chart reads. The credential, settings, host and head bring that to 40.
const MAX_READS: usize = 36;
const DEFAULT_POINTS: i64 = 400;
/// The limit on points times series. It keeps an answer under the 6 MB that Lambda can return.
const MAX_CELLS: usize = 100_000;
const ROUND_STEPS: [i64; 13] = [1, 5, 15, 30, 60, 300, 900, 1800, HOUR, 3 * HOUR, 6 * HOUR, 12 * HOUR, DAY];

pub struct Request {
    pub from: Timestamp,
    pub to: Timestamp,
    pub step_seconds: Option<i64>,
    /// Series, or metrics with all their labels. Empty means everything.
    pub series: Vec<String>,
}

#[derive(Serialize, JsonSchema)]
pub struct Chart {
    pub from: Timestamp,
    pub to: Timestamp,
    /// The step used, which is coarser than the one asked for when the range is long.
    pub step_seconds: i64,
    /// False when part of the range was left out because the sweep has not rolled it up yet.
    pub complete: bool,
    /// The start of each step that has samples. A step without any is left out: a gap stays a gap.
    pub at: Vec<Timestamp>,
    /// How many samples each step holds.
    pub samples: Vec<u64>,
    /// Each list is as long as `at`, with null where the series has no value.
    pub series: BTreeMap<String, Series>,
}

#[derive(Serialize, JsonSchema)]
pub struct Series {
    pub min: Vec<Option<f64>>,
    pub mean: Vec<Option<f64>>,
    pub max: Vec<Option<f64>>,
}

/// The rollups and chunks that one chart reads.
#[derive(Debug)]
struct Sources {
    tier: Option<Tier>,
    rollups: Vec<String>,
    chunks: Vec<ChunkName>,
    complete: bool,
}

/// Builds a chart. Read `recent` first: samples reach a chunk before they leave the head, so none is then missed.
pub async fn chart(
    records: &Records,
    host: &HostId,
    recent: &Recent,
    request: &Request,
    retention: &Retention,
    now: Timestamp,
) -> StoreResult<Chart> {
    let (from, to) = (request.from.max(retention.oldest(now)), request.to.min(now.plus_seconds(FUTURE_SECONDS)));
    let wanted_step = request.step_seconds.unwrap_or_else(|| round_step(to.seconds_since(from) / DEFAULT_POINTS));
    let sources = choose_sources(recent, from, to, wanted_step, retention, now);
    let resolution = sources.tier.map_or(1, Tier::step_seconds);
    let step = (wanted_step + resolution - 1) / resolution * resolution;

    let rollup_keys =
        sources.rollups.iter().map(|file| ObjectKey::<Part<Stat>>::new(format!("{}{file}", folder(host))));
    let chunk_keys = sources.chunks.iter().map(|name| name.key(host));
    let (rollups, chunks) =
        tokio::try_join!(records.read_all(rollup_keys.collect()), records.read_all(chunk_keys.collect()))?;

    let mut buckets = Buckets { step, filter: &request.series, by_start: BTreeMap::new() };
    let range = from.floor(resolution)..=to;
    let read_raw: HashSet<_> = sources.chunks.iter().map(|name| (name.source(), name.hour)).collect();
    for row in rollups.iter().flatten().flat_map(|part| part.rows.rows()) {
        if range.contains(&row.at) && !read_raw.contains(&(row.run.to_owned(), row.at.floor(HOUR))) {
            buckets.add(&row);
        }
    }
    // A crash between sealing and trimming leaves a sample in both places until the next report.
    let mut seen = HashSet::new();
    for row in chunks.iter().flatten().flat_map(|part| part.rows.rows()).chain(recent.samples.rows()) {
        if range.contains(&row.at) && seen.insert((row.run, row.seq)) {
            buckets.add(&row);
        }
    }
    Ok(buckets.into_chart(request, sources.complete))
}

fn round_step(at_least: i64) -> i64 {
    ROUND_STEPS.into_iter().find(|&step| step >= at_least).unwrap_or((at_least + DAY - 1) / DAY * DAY)
}

fn choose_sources(
    recent: &Recent,
    from: Timestamp,
    to: Timestamp,
    step: i64,
    retention: &Retention,
    now: Timestamp,
) -> Sources {
    let in_range = |name: &&ChunkName| (from.floor(HOUR)..=to).contains(&name.hour);
    let unrolled: Vec<ChunkName> = recent.unrolled.keys().filter(in_range).copied().collect();
    let of_tier = |tier: Tier| {
        let rollups = tier.file_names(from.max(tier.kept_from(retention, now)), to).collect();
        Sources { tier: Some(tier), rollups, chunks: unrolled.clone(), complete: true }
    };

    // From fine to coarse, each source that still holds the start of the range.
    let mut candidates = Vec::new();
    if from >= recent.raw_kept_from(retention, now) {
        let hours = std::iter::successors(Some(from.floor(HOUR)), |hour| Some(hour.plus_seconds(HOUR)));
        let chunks = hours.take_while(|hour| *hour <= to).map(|hour| ChunkName { hour, arrived_late: None }).collect();
        candidates.push(Sources { tier: None, rollups: Vec::new(), chunks, complete: true });
    }
    candidates.extend(Tier::ALL.into_iter().filter(|tier| from >= tier.kept_from(retention, now)).map(of_tier));
    candidates.retain(|sources| sources.rollups.len() + sources.chunks.len() <= MAX_READS);

    let gives_step = |sources: &Sources| step % sources.tier.map_or(1, Tier::step_seconds) == 0;
    let best = candidates.iter().rposition(gives_step).unwrap_or(0);
    candidates.into_iter().nth(best).unwrap_or_else(|| {
        let mut sources = of_tier(Tier::Hourly);
        let excess = (sources.rollups.len() + sources.chunks.len()).saturating_sub(MAX_READS);
        sources.chunks.drain(..excess.min(sources.chunks.len()));
        Sources { complete: excess == 0, ..sources }
    })
}

struct Buckets<'a> {
    step: i64,
    filter: &'a [String],
    by_start: BTreeMap<Timestamp, Bucket<'a>>,
}

#[derive(Default)]
struct Bucket<'a> {
    samples: u64,
    stats: BTreeMap<&'a str, Stat>,
}

impl<'a> Bucket<'a> {
    fn add(&mut self, samples: u64, stats: impl Iterator<Item = (&'a str, Stat)>) {
        self.samples = self.samples.saturating_add(samples);
        for (name, stat) in stats {
            self.stats.entry(name).and_modify(|known| known.add(stat)).or_insert(stat);
        }
    }
}

impl<'a> Buckets<'a> {
    fn add<V: Copy + Into<Stat>>(&mut self, row: &RowRef<'a, V>) {
        let filter = self.filter;
        let is_wanted = |name: &str| {
            filter.is_empty() || filter.iter().any(|wanted| wanted == name || Some(&**wanted) == name.split(':').next())
        };
        let stats = || row.values().map(|(name, value)| (name, value.into()));
        let samples = stats().map(|(_, stat): (_, Stat)| stat.3).max().unwrap_or(1);
        let bucket = self.by_start.entry(row.at.floor(self.step)).or_default();
        bucket.add(samples, stats().filter(|(name, _)| is_wanted(name)));
    }

    fn into_chart(mut self, request: &Request, complete: bool) -> Chart {
        let names: HashSet<&str> = self.by_start.values().flat_map(|bucket| bucket.stats.keys().copied()).collect();
        while self.by_start.len() > 2 && self.by_start.len() * names.len().max(1) > MAX_CELLS {
            self.step *= 2;
            for (start, bucket) in std::mem::take(&mut self.by_start) {
                self.by_start.entry(start.floor(self.step)).or_default().add(bucket.samples, bucket.stats.into_iter());
            }
        }
        let column = |name: &str, pick: fn(Stat) -> f64| {
            self.by_start.values().map(|bucket| bucket.stats.get(name).map(|stat| pick(stat.rounded()))).collect()
        };
        let series =
            |name| Series { min: column(name, |s| s.0), mean: column(name, |s| s.1), max: column(name, |s| s.2) };
        Chart {
            from: request.from,
            to: request.to,
            step_seconds: self.step,
            complete,
            at: self.by_start.keys().copied().collect(),
            samples: self.by_start.values().map(|bucket| bucket.samples).collect(),
            series: names.into_iter().map(|name| (name.to_owned(), series(name))).collect(),
        }
    }
}
