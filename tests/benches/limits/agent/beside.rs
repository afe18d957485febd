//! Memory and CPU, beside node_exporter and collectd, on the machine that runs the benchmark.

use std::{
    thread,
    time::{Duration, Instant},
};

use cairn_fakes::engine::MockEngine;
use cairn_tests::eventually;

use super::{
    hub::{Hub, Report},
    machine,
    peers::{Collectd, NodeExporter},
    usage,
};
use crate::{shipped::peak_mib, verdict::Verdict};

const SAMPLES: u32 = 60;

pub fn measure(hub: &Hub, verdict: &mut Verdict) {
    verdict.begin(&format!("Agent beside node_exporter and collectd, over {SAMPLES} samples a second apart, by TLS"));
    let socket = hub.files().join("beside.sock");
    machine::run_containers(&MockEngine::start(&socket), 0..machine::USUAL.containers);
    let (exporter, collectd) = (NodeExporter::start(hub.files()), Collectd::start(hub.files()));
    let unmatched = "temperatures,processes,failed_units,containers";
    let agent = hub.agent("alike", |run| run.env("CAIRN_DISABLED_COLLECTORS", unmatched));
    let whole =
        hub.agent("whole", |run| run.env_remove("CAIRN_DISABLED_COLLECTORS").arg("--container-socket").arg(socket));
    eventually("the first reports", || (!agent.reports().is_empty() && !whole.reports().is_empty()).then_some(()));
    exporter.scrape();

    let all = [&agent.process, &exporter.process, &collectd.process, &whole.process];
    let (before, start) = (usage::cpu_ms(all), Instant::now());
    for second in 1..=SAMPLES {
        exporter.scrape();
        thread::sleep(Duration::from_secs(second.into()).saturating_sub(start.elapsed()));
    }
    let after = usage::cpu_ms(all);
    let cpu = [0, 1, 2, 3].map(|which| (after[which] - before[which]) / f64::from(SAMPLES));
    let memory = all.map(peak_mib);

    collectd.assert_delivered();
    let reports = eventually("every sample", || {
        Some(agent.reports()).filter(|reports| reports.iter().map(Report::samples).sum::<usize>() > SAMPLES as usize)
    });
    let last = &reports.last().unwrap().json;
    let parts = ["cpu", "load", "memory", "disks", "disk_io", "network"];
    assert!(parts.iter().all(|part| !last[part].is_null()) && last["problems"].is_null(), "{last}");

    verdict.hold("shared libraries loaded", usage::mapped_files(&agent.process) as f64 - 1.0, 0.0, "");
    let names = ["agent", "node_exporter", "collectd", "all collectors"];
    names.iter().zip(memory).for_each(|(name, mib)| verdict.note(&format!("peak resident, {name}"), mib, "MiB"));
    verdict.hold("peak, of node_exporter's", 100.0 * memory[0] / memory[1], 20.0, "%");
    verdict.hold("peak, of collectd's", 100.0 * memory[0] / memory[2], 40.0, "%");
    names.iter().zip(cpu).for_each(|(name, ms)| verdict.note(&format!("CPU a sample, {name}"), ms, "ms"));
    verdict.hold("CPU, of node_exporter's", 100.0 * cpu[0] / cpu[1], 25.0, "%");
}
