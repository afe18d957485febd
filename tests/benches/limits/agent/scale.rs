//! The agent on a usual machine, and beside it on one with ten times as much of everything.

use std::{thread, time::Duration};

use cairn_tests::eventually;

use super::{hub::Hub, machine::USUAL, usage};
use crate::{shipped::peak_mib, verdict::Verdict};

const FACTOR: usize = 10;
const SAMPLES: u32 = 20;

pub fn measure(hub: &Hub, verdict: &mut Verdict) {
    verdict.begin(&format!("Agent with {FACTOR} times the mounts, interfaces, processes and containers"));
    let machines = [("usual", USUAL), ("large", USUAL.times(FACTOR))].map(|(name, size)| {
        let root = size.build();
        let agent = hub.agent(name, |run| run.env_remove("CAIRN_DISABLED_COLLECTORS").env("CAIRN_ROOT", root.path()));
        eventually("the first report", || agent.reports().pop());
        (agent, size, root)
    });
    let both = machines.each_ref().map(|(agent, ..)| &agent.process);
    let before = usage::cpu_ms(both);
    thread::sleep(Duration::from_secs(SAMPLES.into()));
    let after = usage::cpu_ms(both);

    for (agent, size, _) in &machines {
        let report = agent.reports().pop().unwrap().json;
        let listed = ["disks", "network", "containers"].map(|part| report[part].as_array().unwrap().len());
        assert_eq!(listed, [size.volumes, size.interfaces, size.containers], "{}", report["problems"]);
        assert_eq!(report["processes"]["count"], size.processes);
    }
    let cpu = [0, 1].map(|which| (after[which] - before[which]) / f64::from(SAMPLES));
    for (what, [usual, large], unit) in [("CPU a sample", cpu, "ms"), ("peak resident", both.map(peak_mib), "MiB")] {
        verdict.note(&format!("{what}, usual"), usual, unit);
        verdict.note(&format!("{what}, large"), large, unit);
        verdict.hold(&format!("{what}, growth"), large / usual, FACTOR as f64, "x");
    }
}
