//! The reports of a made-up host.

use cairn_hub::demo::{Machine, ordinary};
use cairn_protocol::{Timestamp, delivery::Sample};
use serde_json::{Value, json};

pub struct Reporter {
    machine: Machine,
    /// The last whole hour, so that a head's size does not depend on the minute at which this runs.
    hour: Timestamp,
    samples: u64,
}

pub fn report_with(machine: &Machine, samples: impl Iterator<Item = Sample>, now: Timestamp) -> Value {
    let mut report = json!(machine.report(now));
    report["delivery"] =
        json!({"run_id": "bench", "batches": [{"run_id": "bench", "samples": Vec::from_iter(samples)}]});
    report
}

impl Reporter {
    pub fn new(name: &str, now: Timestamp) -> Self {
        Self { machine: ordinary(name, now), hour: now.plus_seconds(-3600).floor(3600), samples: 0 }
    }

    pub fn next_report(&mut self, samples: u64, now: Timestamp) -> Value {
        let first = self.samples;
        self.samples += samples;
        let sample = |seq: u64| self.machine.sample(seq, self.hour.plus_seconds(15 * seq as i64), 15);
        report_with(&self.machine, (first..self.samples).map(sample), now)
    }
}
