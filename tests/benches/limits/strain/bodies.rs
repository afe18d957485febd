//! Reports at the stated limits, and bodies that are made to cost as much as they can.

use cairn_protocol::{
    Timestamp,
    limits::{MAX_DECOMPRESSED_BYTES, MAX_DEVICES, MAX_SAMPLES_PER_REPORT, MAX_SERIES_PER_SAMPLE, MAX_WORKLOADS},
};
use serde_json::{Map, Value, json};

/// Every list is as long as it may be.
pub fn longest_lists() -> Value {
    let list =
        |length: usize, entry: fn(String) -> Value| Vec::from_iter((0..length).map(|nth| entry(format!("n{nth}"))));
    let named = |name| json!({"name": name});
    json!({
        "containers": list(MAX_WORKLOADS, |name| json!({"name": name, "state": "running", "image": "i".repeat(200)})),
        "guests": list(MAX_WORKLOADS, |name| json!({"name": name, "durable_id": name, "state": "running"})),
        "disks": list(MAX_DEVICES, |name| json!({"mount": name, "total_bytes": 2, "used_bytes": 1})),
        "disk_io": list(MAX_DEVICES, named), "network": list(MAX_DEVICES, named),
        "temperatures": list(MAX_DEVICES, named), "storage_targets": list(MAX_DEVICES, named),
        "failed_units": list(MAX_DEVICES, Value::from), "backups": list(MAX_DEVICES, named),
    })
}

/// As many samples as a report may have, over a day.
pub fn most_samples(now: Timestamp) -> Value {
    delivery("most", MAX_SAMPLES_PER_REPORT, 100, now)
}

/// Samples with as many series as one may have.
pub fn widest_samples(now: Timestamp) -> Value {
    delivery("widest", 100, MAX_SERIES_PER_SAMPLE, now)
}

fn delivery(run: &str, samples: usize, series: usize, now: Timestamp) -> Value {
    let sample = |seq: usize| {
        let values = Map::from_iter((0..series).map(|nth| (format!("s.{nth}"), json!((seq + nth) % 7))));
        json!({"seq": seq + 1, "at": now.plus_seconds(-43 * (samples - seq) as i64), "values": values})
    };
    let samples = Vec::from_iter((0..samples).map(sample));
    json!({"delivery": {"run_id": run, "batches": [{"run_id": run, "samples": samples}]}})
}

/// The largest body that unpacks, filled with one short entry. Each becomes a whole structure in memory.
pub fn swarm(field: &str, entry: &str) -> Vec<u8> {
    let entries = format!("{entry},").repeat((MAX_DECOMPRESSED_BYTES - 100) / (entry.len() + 1));
    format!(r#"{{"{field}": [{entries}{entry}]}}"#).into_bytes()
}
