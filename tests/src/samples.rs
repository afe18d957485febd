//! Reports as an agent would send them, and what a hub kept of them.

use cairn_protocol::Timestamp;
use serde_json::{Value, json};

use crate::Client;

/// A request of one run, with a sample for each `(seq, time)`. Its only series, `n`, is the sequence number.
pub fn batch(run: &str, sent_at: Timestamp, samples: impl IntoIterator<Item = (u64, Timestamp)>) -> Value {
    let samples: Vec<Value> =
        samples.into_iter().map(|(seq, at)| json!({"seq": seq, "at": at, "values": {"n": seq}})).collect();
    json!({"delivery": {"run_id": run, "sent_at": sent_at, "batches": [{"run_id": run, "samples": samples}]}})
}

/// The steps of a chart, as `(start, samples in it, greatest n)`.
pub fn steps(reader: &Client, host: &str, query: &str) -> Vec<(Timestamp, u64, f64)> {
    let chart = reader.get(&format!("/hosts/{host}/metrics?{query}")).expect(200);
    let step = |(index, at): (usize, &Value)| {
        let greatest = chart["series"]["n"]["max"][index].as_f64().unwrap_or(f64::NAN);
        (at.as_str().unwrap().parse().unwrap(), chart["samples"][index].as_u64().unwrap(), greatest)
    };
    chart["at"].as_array().unwrap().iter().enumerate().map(step).collect()
}

/// Every sample in the store's heads and chunks, as `(run, seq, milliseconds)`. It reads the objects themselves,
/// because a chart would hide a sample that was stored twice.
pub fn stored(dump: &str, host: &str) -> Vec<(String, u64, i64)> {
    let objects = dump.lines().filter_map(|line| line.split_once(' '));
    let tables = objects.filter_map(|(key, json)| {
        let is_head = key == format!("heads/default~{host}.json.gz");
        let pointer = if is_head { "/data/recent/samples" } else { "/data/rows" };
        let is_wanted = is_head || key.starts_with(&format!("history/default~{host}/raw-"));
        is_wanted.then(|| serde_json::from_str::<Value>(json).unwrap().pointer(pointer).unwrap().clone())
    });
    let mut samples = Vec::new();
    for block in tables.flat_map(|table| table.as_array().unwrap().clone()) {
        for (seq, at) in block["seq"].as_array().unwrap().iter().zip(block["at_millis"].as_array().unwrap()) {
            samples.push((block["run"].as_str().unwrap().to_owned(), seq.as_u64().unwrap(), at.as_i64().unwrap()));
        }
    }
    samples.sort();
    samples
}
