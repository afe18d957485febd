//! What one ordinary host keeps in the store when every tier of its history is full.

use cairn_hub::demo::{Machine, ordinary};
use cairn_model::{DAY, HOUR};
use cairn_protocol::Timestamp;
use cairn_tests::{Client, World, block_on};
use serde_json::json;

use crate::verdict::{MIB, Verdict};

/// Hourly rollups expire by the month, so the most is kept just before a month of 31 days does.
const START: &str = "2026-05-01T00:00:00Z";
const SECONDS: i64 = (400 + 31) * DAY - 2 * HOUR;
/// Before these, only hourly rollups are left, and they are as large whether they sum up 12 samples or 240.
const DENSE_SECONDS: i64 = 37 * DAY;

pub fn measure(verdict: &mut Verdict) {
    verdict.begin("History of one host at full retention");
    let (world, start) = (World::default(), START.parse::<Timestamp>().unwrap());
    let end = start.plus_seconds(SECONDS);
    world.set_time(start);
    let (machine, host) = (ordinary("web", end), world.guest.with_token(&world.admin().add_host("web")));
    while world.now() < end {
        let is_dense = end.seconds_since(world.now()) <= DENSE_SECONDS;
        let (span, step) = if is_dense { (2 * HOUR, 15) } else { (DAY, 300) };
        world.advance(span);
        report(&host, &machine, (world.now(), span), step);
        world.sweep();
    }

    let query = format!("/hosts/web/metrics?from={start}&to={end}&step={DAY}");
    let chart = world.admin().get(&query).expect(200);
    assert!(chart["complete"] == true && chart["at"].as_array().unwrap().len() >= 400, "the history has gaps");
    verdict.note("series", chart["series"].as_object().unwrap().len() as f64, "");
    let weigh = |prefix: &str| {
        let keys = world.keys(prefix);
        let size = |key: &String| block_on(world.hub.records.store().get(key)).unwrap().unwrap().bytes.len();
        (keys.len(), keys.iter().map(size).sum::<usize>() as f64 / MIB)
    };
    for (tier, file, least) in
        [("hours raw", "raw", 48), ("days by five minutes", "day", 35), ("months by the hour", "month", 14)]
    {
        let (objects, size) = weigh(&format!("history/default~web/{file}-"));
        assert!(objects >= least, "only {objects} {tier}");
        verdict.note(&format!("{objects} {tier}"), size, "MiB");
    }
    let total = ["history/", "heads/", "hosts/"].map(|prefix| weigh(prefix).1).iter().sum();
    verdict.hold("all, with its head and record", total, 10.0, "MiB");
}

/// Sends the samples of the `span` seconds before `now`, one every `step`.
fn report(host: &Client, machine: &Machine, (now, span): (Timestamp, i64), step: i64) {
    let sample = |index: i64| {
        // A real agent wakes a little late.
        let at = now.plus_seconds(index * step - span);
        let late_millis = fastrand::Rng::with_seed(at.seconds().unsigned_abs()).i64(0..20);
        machine.sample(at.seconds().unsigned_abs() / 15, at.plus_millis(late_millis), step)
    };
    let samples: Vec<_> = (0..span / step).map(sample).collect();
    let mut report = json!(machine.report(now));
    report["delivery"] = json!({"run_id": "bench", "batches": [{"run_id": "bench", "samples": samples}]});
    assert_eq!(host.post("/host-report", report).expect(200)["discarded"], json!([]));
}
