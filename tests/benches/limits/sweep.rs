//! The real `cairn sweep` on the whole fleet, every head of which has changed since the sweep before.

use std::{fs, thread, time::Duration};

use cairn_tests::{Mock, MockReply, Process, block_on};
use serde_json::json;

use crate::{
    budget::{self, Budget},
    fleet::{Fleet, HOSTS},
    verdict::{MIB, Verdict},
};

const STEADY: Budget = Budget { gets_per_host: 1, gets_per_shard: 1, puts_per_shard: 1, splits: 0, for_events: 0 };

pub fn first(fleet: &Fleet, verdict: &mut Verdict) {
    verdict.begin("First sweep, with no shards yet");
    budget::check(fleet, &Budget { gets_per_host: 2, splits: 1, ..STEADY }, verdict);
    time(fleet, 0, verdict);
}

pub fn steady(fleet: &mut Fleet, verdict: &mut Verdict) {
    fleet.report();
    verdict.begin("Steady sweep");
    budget::check(fleet, &STEADY, verdict);
    time(fleet, 0, verdict);
}

pub fn outage(fleet: &mut Fleet, verdict: &mut Verdict) {
    fleet.report();
    verdict.begin("Sweep in which every host turns stale");
    let (webhook, admin) = (Mock::start(|_| Some(MockReply::new(200, ""))), fleet.world().admin());
    admin.post("/channels", json!({"name": "pager", "kind": "webhook", "url": webhook.url})).expect(201);
    admin.patch("/settings", json!({"stale_after_seconds": 1})).expect(200);
    // A sweep that follows a long pause excuses silence for a while. With no record of the last one, it does not.
    let end_pause = || {
        block_on(fleet.world().hub.records.store().delete("sweep/pulse.json")).unwrap();
        thread::sleep(Duration::from_secs(2));
    };
    end_pause();
    // Notices are committed with their shard, and taken out of it once the channel has them.
    budget::check(fleet, &Budget { gets_per_shard: 2, puts_per_shard: 2, for_events: 500, ..STEADY }, verdict);
    end_pause();
    let before = webhook.requests().len();
    time(fleet, HOSTS, verdict);
    let messages = webhook.requests().len() - before;
    assert!(messages > 0, "the webhook was not called");
    // A webhook's message lists at most 2,000 notices.
    verdict.hold("messages to the webhook", messages as f64, HOSTS.div_ceil(2000) as f64, "");
}

fn time(fleet: &Fleet, notices: usize, verdict: &mut Verdict) {
    let place = &fleet.world().place;
    let output = place.scratch.path().join("time");
    let mut sweep = place.command("time");
    sweep.args(["--format", "%e %U %S %M", "--output"]).arg(&output).args(["cairn", "sweep"]);
    let said = Process::run(&mut sweep).succeeded();
    assert!(said.contains(&format!("hosts {HOSTS}, notices {notices},")), "{said}");
    let figures: Vec<f64> =
        fs::read_to_string(output).unwrap().split_whitespace().map(|figure| figure.parse().unwrap()).collect();
    let [seconds, user, system, peak_kib] = figures[..] else { panic!("GNU time gave {figures:?}") };
    verdict.hold("time", seconds, 30.0, "s");
    verdict.note("CPU time", user + system, "s");
    verdict.hold("peak resident memory", peak_kib * 1024.0 / MIB, 256.0, "MiB");
}
