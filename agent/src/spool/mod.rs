//! Samples that the hub has not yet acknowledged.
//!
//! New samples wait in memory. While the hub is away they are sealed into blocks, and the blocks go to disk where there
//! is one to write to. A healthy agent therefore writes nothing.

mod block;
mod directory;
mod payload;

use std::{collections::HashMap, io, path::PathBuf};

use cairn_protocol::{
    Timestamp,
    delivery::{RunId, RunRanges, Values},
    ranges::Ranges,
};
pub use payload::{Batch, Payload};

use self::{
    block::{Contents, Entry},
    directory::Directory,
};
use crate::{
    clock::Moment,
    log::{self, WarnOnce},
};

/// In an outage a block is sealed at whichever of these comes first, so they bound what a power cut can lose.
const BLOCK_SAMPLES: usize = 20;
const BLOCK_AGE_MS: i64 = 300_000;
/// A block is sealed at this size even when all is well, as between reports that are hours apart.
const BLOCK_BYTES: usize = 64 << 10;
/// A file counts as whole pages, which is what it takes on the disk.
const PAGE_BYTES: u64 = 4096;
/// The two clocks are never read at quite the same instant. A smaller difference is not a step.
const CLOCK_STEP_MS: i64 = 1000;

#[derive(Clone, Copy)]
pub struct Bounds {
    pub age_ms: i64,
    pub disk_bytes: u64,
    /// The limit for blocks that are not on disk.
    pub memory_bytes: u64,
}

pub struct Spool {
    run_id: RunId,
    /// The date of the steady clock's zero in each run that has samples here.
    origins: HashMap<RunId, Timestamp>,
    next_seq: u64,
    /// The newest samples, not yet in a block.
    open: Vec<Entry>,
    /// Oldest first.
    blocks: Vec<Block>,
    next_number: u64,
    dir: Option<Directory>,
    bounds: Bounds,
    disk_trouble: WarnOnce,
    overflow: WarnOnce,
}

struct Block {
    number: u64,
    run_id: RunId,
    newest_ms: i64,
    unsent: Ranges,
    place: Place,
}

enum Place {
    Memory(Vec<u8>),
    Disk { bytes: u64 },
}

impl Spool {
    /// Picks up what earlier runs left in the directory. With none, it keeps to memory.
    pub fn open(directory: Option<PathBuf>, run_id: RunId, bounds: Bounds, now: Moment) -> Self {
        let mut spool = Self {
            origins: HashMap::new(),
            run_id,
            next_seq: 1,
            open: Vec::new(),
            blocks: Vec::new(),
            next_number: 1,
            dir: directory.filter(|_| bounds.disk_bytes > 0).map(Directory),
            bounds,
            disk_trouble: WarnOnce::default(),
            overflow: WarnOnce::default(),
        };
        spool.recover();
        spool.follow_clock(now);
        spool.enforce_bounds(now);
        spool
    }

    pub fn push(&mut self, values: &Values, now: Moment, hub_is_away: bool) {
        let Ok(values) = serde_json::value::to_raw_value(values) else { return };
        self.follow_clock(now);
        self.open.push(Entry { seq: self.next_seq, steady_ms: now.steady_ms, values });
        self.next_seq += 1;

        let age_ms = self.open.first().map_or(0, |oldest| now.steady_ms - oldest.steady_ms);
        let is_due = hub_is_away && (self.open.len() >= BLOCK_SAMPLES || age_ms >= BLOCK_AGE_MS);
        if is_due || self.open.iter().map(Entry::bytes).sum::<usize>() >= BLOCK_BYTES {
            self.seal();
            if hub_is_away || self.usage().memory > self.bounds.memory_bytes {
                self.write_to_disk();
            }
        }
        self.enforce_bounds(now);
    }

    /// The newest unsent samples that fit one request. They stay here until they are settled.
    pub fn payload(&mut self, max_count: usize, now: Moment) -> Payload {
        self.follow_clock(now);
        self.enforce_bounds(now);
        let mut payload = Payload::default();
        let origin = self.origin(&self.run_id);
        let mut has_room = self.open.iter().rev().all(|entry| payload.add(&self.run_id, origin, entry, max_count));
        let mut index = self.blocks.len();
        while has_room && index > 0 {
            index -= 1;
            let block = &self.blocks[index];
            // The clock is behind, as after a boot without a battery. The hub would correct these dates by that error
            // and so discard them: they wait until the clock is set.
            if block.run_id != self.run_id && self.newest(block) > now.wall.plus_millis(CLOCK_STEP_MS) {
                continue;
            }
            match self.contents(block) {
                Ok(contents) => {
                    let origin = self.origin(&block.run_id);
                    let mut unsent = contents.samples.iter().rev().filter(|entry| block.unsent.contains(entry.seq));
                    has_room = unsent.all(|entry| payload.add(&block.run_id, origin, entry, max_count));
                }
                Err(error) => {
                    log::warn(&format!("dropping block {} of the spool, which cannot be read: {error}", block.number));
                    self.discard(index);
                }
            }
        }
        payload.in_order()
    }

    /// Forgets the samples that are named, and returns how many of them were here.
    pub fn settle(&mut self, named: &[RunRanges]) -> usize {
        let is_named = |run_id: &RunId, seq| named.iter().any(|run| run.run_id == *run_id && run.ranges.contains(seq));
        let before = self.len();
        self.open.retain(|entry| !is_named(&self.run_id, entry.seq));
        for index in (0..self.blocks.len()).rev() {
            let block = &mut self.blocks[index];
            block.unsent = each(&block.unsent).filter(|&seq| !is_named(&block.run_id, seq)).collect();
            if block.unsent.is_empty() {
                self.discard(index);
            }
        }
        if self.blocks.is_empty() {
            self.overflow.clear();
        }
        before - self.len()
    }

    /// Writes everything to disk, for the next run. Returns how many samples could not be written.
    pub fn flush(&mut self, now: Moment) -> usize {
        self.follow_clock(now);
        self.seal();
        self.write_to_disk();
        self.enforce_bounds(now);
        let in_memory = self.blocks.iter().filter(|block| matches!(block.place, Place::Memory(_)));
        in_memory.map(|block| each(&block.unsent).count()).sum()
    }

    pub fn len(&self) -> usize {
        self.open.len() + self.blocks.iter().map(|block| each(&block.unsent).count()).sum::<usize>()
    }

    pub fn is_empty(&self) -> bool {
        self.open.is_empty() && self.blocks.is_empty()
    }

    fn recover(&mut self) {
        let Some(dir) = &self.dir else { return };
        for number in dir.recover() {
            self.next_number = number + 1;
            let path = dir.path(number);
            match dir.read(number).map(|packed| (Contents::unpack(&packed), packed.len() as u64)) {
                Ok((Ok(contents), bytes)) => {
                    self.blocks.push(Block::of(number, &contents, Place::Disk { bytes }));
                    // A run's last block has its best estimate of the time.
                    self.origins.insert(contents.run_id, contents.origin);
                }
                Ok((Err(error), _)) => {
                    log::warn(&format!("dropping {}, which is damaged: {error}", path.display()));
                    dir.remove(number);
                }
                Err(error) => log::warn(&format!("skipping {}: {error}", path.display())),
            }
        }
    }

    /// The hub corrects times by the skew that it sees now, so this run's dates must follow the clock as it is now.
    fn follow_clock(&mut self, now: Moment) {
        let origin = self.origins.entry(self.run_id.clone()).or_insert(now.origin());
        if now.origin().millis_since(*origin).abs() > CLOCK_STEP_MS {
            *origin = now.origin();
        }
    }

    fn seal(&mut self) {
        if self.open.is_empty() {
            return;
        }
        let samples = std::mem::take(&mut self.open);
        let contents = Contents { run_id: self.run_id.clone(), origin: self.origin(&self.run_id), samples };
        match contents.pack() {
            Ok(packed) => self.blocks.push(Block::of(self.next_number, &contents, Place::Memory(packed))),
            Err(error) => log::warn(&format!("dropping samples that cannot be compressed: {error}")),
        }
        self.next_number += 1;
    }

    /// Moves blocks from memory to disk. What does not fit stays, and is tried again with the next block.
    fn write_to_disk(&mut self) {
        let Some(dir) = &self.dir else { return };
        for block in &mut self.blocks {
            let Place::Memory(packed) = &block.place else { continue };
            if let Err(error) = dir.write(block.number, packed) {
                let directory = dir.0.display();
                return self
                    .disk_trouble
                    .raise(format!("cannot write to {directory}: {error}; samples stay in memory"));
            }
            block.place = Place::Disk { bytes: packed.len() as u64 };
            self.disk_trouble.clear();
        }
    }

    fn enforce_bounds(&mut self, now: Moment) {
        let cutoff = now.wall.plus_millis(-self.bounds.age_ms);
        let mut usage = self.usage();
        let mut index = 0;
        while let Some(block) = self.blocks.get(index) {
            let size = block.usage();
            let is_excess = (size.disk > 0 && usage.disk > self.bounds.disk_bytes)
                || (size.memory > 0 && usage.memory > self.bounds.memory_bytes);
            if is_excess || self.newest(block) < cutoff {
                usage = Usage { disk: usage.disk - size.disk, memory: usage.memory - size.memory };
                self.overflow.raise("the spool has reached its limit of age or size; dropping the oldest".into());
                self.discard(index);
            } else {
                index += 1;
            }
        }
    }

    fn discard(&mut self, index: usize) {
        let block = self.blocks.remove(index);
        if let (Place::Disk { .. }, Some(dir)) = (block.place, &self.dir) {
            dir.remove(block.number);
        }
    }

    fn contents(&self, block: &Block) -> io::Result<Contents> {
        match &block.place {
            Place::Memory(packed) => Contents::unpack(packed),
            Place::Disk { .. } => {
                Contents::unpack(&self.dir.as_ref().ok_or(io::ErrorKind::NotFound)?.read(block.number)?)
            }
        }
    }

    fn usage(&self) -> Usage {
        let add = |sum: Usage, one: Usage| Usage { disk: sum.disk + one.disk, memory: sum.memory + one.memory };
        self.blocks.iter().map(Block::usage).fold(Usage::default(), add)
    }

    fn newest(&self, block: &Block) -> Timestamp {
        self.origin(&block.run_id).plus_millis(block.newest_ms)
    }

    fn origin(&self, run_id: &RunId) -> Timestamp {
        self.origins.get(run_id).copied().unwrap_or_default()
    }
}

#[derive(Clone, Copy, Default)]
struct Usage {
    disk: u64,
    memory: u64,
}

impl Block {
    fn of(number: u64, contents: &Contents, place: Place) -> Self {
        Self {
            number,
            run_id: contents.run_id.clone(),
            newest_ms: contents.samples.last().map_or(0, |entry| entry.steady_ms),
            unsent: contents.samples.iter().map(|entry| entry.seq).collect(),
            place,
        }
    }

    fn usage(&self) -> Usage {
        match &self.place {
            Place::Memory(packed) => Usage { memory: (packed.len() + 2 * size_of::<Self>()) as u64, disk: 0 },
            Place::Disk { bytes } => Usage { disk: bytes.next_multiple_of(PAGE_BYTES), memory: 0 },
        }
    }
}

fn each(ranges: &Ranges) -> impl Iterator<Item = u64> {
    ranges.as_slice().iter().flat_map(|&[first, last]| first..=last)
}
