//! The agent as it ships, beside node_exporter and collectd, on a large machine, and over a long life.

mod beside;
mod hub;
mod machine;
mod peers;
mod scale;
mod soak;
mod usage;

use std::{fs, path::Path};

use cairn_tests::eventually;

use self::hub::Hub;
use crate::{
    shipped,
    verdict::{MIB, Verdict},
};

/// As in a report of a minute, with a sample every 15 s.
const SAMPLES_PER_REPORT: usize = 4;

pub fn measure(verdict: &mut Verdict) {
    sizes(verdict);
    let hub = Hub::start();
    // At its default intervals this one needs a minute or two, so it runs throughout.
    let steady = hub.agent("steady", |run| run.env_remove("CAIRN_SAMPLE_SECONDS").env_remove("CAIRN_REPORT_SECONDS"));
    beside::measure(&hub, verdict);
    scale::measure(&hub, verdict);
    soak::measure(hub.files(), verdict);

    verdict.begin("Agent, at its default intervals");
    let bodies = eventually("a report of a whole minute", || {
        let reports = steady.reports().into_iter().skip(1);
        let whole: Vec<_> = reports.filter(|report| report.samples() >= SAMPLES_PER_REPORT).collect();
        (!whole.is_empty()).then_some(whole)
    });
    let largest = bodies.iter().max_by_key(|report| report.packed_bytes).unwrap();
    verdict.hold("largest steady report, gzipped", largest.packed_bytes as f64 / 1024.0, 2.0, "KiB");
    verdict.note("samples in it", largest.samples() as f64, "");
    let series = largest.json["delivery"]["batches"][0]["samples"][0]["values"].as_object().unwrap().len();
    verdict.note("series in a sample", series as f64, "");
}

fn sizes(verdict: &mut Verdict) {
    verdict.begin("Agent, size");
    let mib = |program: &Path| fs::metadata(program).unwrap().len() as f64 / MIB;
    let theirs = mib(Path::new(peers::NODE_EXPORTER));
    verdict.note("node_exporter", theirs, "MiB");
    for (what, name, ceiling, share) in
        [("with every feature", "cairn-agent", 4.35, 33.33), ("report-only", "cairn-agent-report-only", 2.2, 16.66)]
    {
        let own = mib(&shipped::program(&format!("agent/{name}")));
        verdict.hold(what, own, ceiling, "MiB");
        verdict.hold(&format!("{what}, of theirs"), 100.0 * own / theirs, share, "%");
    }
}
