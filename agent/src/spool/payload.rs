//! The samples chosen for one request.

use cairn_protocol::{
    Timestamp,
    delivery::{RunId, RunRanges},
    limits::{MAX_HOURS_PER_REPORT, MAX_SAMPLES_PER_REPORT},
};
use serde::Serialize;
use serde_json::value::RawValue;

use super::block::Entry;

/// Far below the hub's limit: a request is held in memory, and may have to cross a slow link within the time-out.
const MAX_BYTES: usize = 128 << 10;
/// The hub shifts times by the clock skew, which can spread each hour here over two of its own.
const MAX_HOURS: usize = MAX_HOURS_PER_REPORT / 2;

#[derive(Default)]
pub struct Payload {
    /// Oldest first, once the spool has handed the payload over.
    pub batches: Vec<Batch>,
    /// Whether samples that could have been sent were left out.
    pub is_partial: bool,
    bytes: usize,
    count: usize,
    hours: Vec<Timestamp>,
}

/// On the wire this is the protocol's `Batch`, but the values are never parsed.
#[derive(Serialize)]
pub struct Batch {
    pub run_id: RunId,
    pub samples: Vec<Sample>,
}

#[derive(Serialize)]
pub struct Sample {
    pub seq: u64,
    pub at: Timestamp,
    values: Box<RawValue>,
}

impl Payload {
    pub fn count(&self) -> usize {
        self.count
    }

    /// Names every sample in it, as a receipt would.
    pub fn ranges(&self) -> Vec<RunRanges> {
        let ranges = |batch: &Batch| batch.samples.iter().map(|sample| sample.seq).collect();
        self.batches.iter().map(|batch| RunRanges { run_id: batch.run_id.clone(), ranges: ranges(batch) }).collect()
    }

    /// Returns false when the payload is full. The first sample fits whatever its size.
    pub(super) fn add(&mut self, run_id: &RunId, origin: Timestamp, entry: &Entry, max_count: usize) -> bool {
        let at = origin.plus_millis(entry.steady_ms);
        let hour = at.floor(3600);
        self.is_partial = self.count >= max_count.min(MAX_SAMPLES_PER_REPORT)
            || (self.count > 0 && self.bytes + entry.bytes() > MAX_BYTES)
            || (self.hours.len() >= MAX_HOURS && !self.hours.contains(&hour));
        if self.is_partial {
            return false;
        }
        if !self.hours.contains(&hour) {
            self.hours.push(hour);
        }
        self.bytes += entry.bytes();
        self.count += 1;
        let sample = Sample { seq: entry.seq, at, values: entry.values.clone() };
        match self.batches.last_mut().filter(|batch| batch.run_id == *run_id) {
            Some(batch) => batch.samples.push(sample),
            None => self.batches.push(Batch { run_id: run_id.clone(), samples: vec![sample] }),
        }
        true
    }

    /// Puts the samples oldest first. They were chosen newest first.
    pub(super) fn in_order(mut self) -> Self {
        self.batches.reverse();
        self.batches.iter_mut().for_each(|batch| batch.samples.reverse());
        self
    }
}
