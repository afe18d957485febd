//! The agent's memory over a long life, in a build whose intervals are milliseconds in place of seconds.

use std::{
    path::Path,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    thread,
    time::{Duration, Instant},
};

use cairn_fakes::engine::MockEngine;
use cairn_protocol::ranges::Ranges;
use cairn_tests::{Machine, Mock, MockReply, Process};
use serde_json::json;

use super::{
    hub::{Report, run_command},
    machine, usage,
};
use crate::{
    effort::{median, worst},
    shipped::peak_mib,
    tls,
    verdict::Verdict,
};

const SAMPLES: u64 = 100_000;
/// As at the defaults of the Terraform module. With fewer, the reports could not keep up with the samples.
const SAMPLES_PER_REPORT: &str = "20";
const PATIENCE: Duration = Duration::from_secs(400);
/// Less than a byte for each sample.
const FLAT_KIB: f64 = 64.0;

pub fn measure(files: &Path, verdict: &mut Verdict) {
    verdict.begin(&format!("Agent over {SAMPLES} samples, by TLS"));
    let delivered = Arc::new(AtomicU64::new(0));
    let hub = stand_in(Arc::clone(&delivered));
    let home = Machine::new(&tls::front(&hub.url, files), "a-token-that-nothing-checks");
    let socket = files.join("soak.sock");
    let engine = MockEngine::start(&socket);
    machine::run_containers(&engine, 0..2);
    let mut run = run_command("cairn-agent-hurried", &home, files);
    run.env_remove("CAIRN_DISABLED_COLLECTORS").env("CAIRN_REPORT_SECONDS", SAMPLES_PER_REPORT);
    let agent = Process::start(run.arg("--container-socket").arg(socket));

    // By how many tenths of the samples had been delivered.
    let mut readings: [Vec<f64>; 10] = Default::default();
    let start = Instant::now();
    for turn in 1.. {
        let Some(tenth) = readings.get_mut((delivered.load(Relaxed) * 10 / SAMPLES) as usize) else { break };
        assert!(start.elapsed() < PATIENCE, "only {delivered:?} samples arrived");
        tenth.push(usage::anonymous_kib(&agent));
        // Whatever is kept of a container that has gone would add up.
        machine::run_containers(&engine, turn..turn + 2);
        thread::sleep(Duration::from_millis(100));
    }

    // The first tenth is the warming up.
    let [_, early, .., late] = readings.map(median);
    let carried = Vec::from_iter(hub.requests().iter().map(|it| Report::unpack(&it.body).samples() as f64));
    verdict.note("reports", carried.len() as f64, "");
    verdict.note("samples in the largest", worst(&carried), "");
    verdict.note("peak resident", peak_mib(&agent), "MiB");
    verdict.note("heap and stacks, second tenth", early, "KiB");
    verdict.note("heap and stacks, last tenth", late, "KiB");
    verdict.hold("growth", late - early, FLAT_KIB, "KiB");
}

/// Gives a receipt for every sample. A real hub would refuse so many reports from one host.
fn stand_in(delivered: Arc<AtomicU64>) -> Mock {
    Mock::start(move |request| {
        let report = Report::unpack(&request.body);
        delivered.fetch_add(report.samples() as u64, Relaxed);
        let (delivery, ranges) = (&report.json["delivery"], report.sequence().collect::<Ranges>());
        let stored = json!([{"run_id": delivery["run_id"], "ranges": ranges}]);
        Some(MockReply::new(200, json!({"host": "soaked", "received_at": delivery["sent_at"], "stored": stored})))
    })
}
