//! What a running process has cost.

use std::{collections::BTreeSet, fs, process::Command};

use cairn_tests::Process;

/// Each process's CPU clock, which unlike `schedstat` keeps the time of threads that have ended. Rust's standard
/// library cannot read another process's; the expression is what `clock_getcpuclockid` computes.
pub fn cpu_ms<const N: usize>(processes: [&Process; N]) -> [f64; N] {
    let script = "import sys, time; print(*(time.clock_gettime_ns(~int(pid) << 3 | 2) for pid in sys.argv[1:]))";
    let ids = processes.map(|process| process.id().to_string());
    let printed = Process::run(Command::new("python3").args(["-c", script]).args(ids)).succeeded();
    let mut clocks = printed.split_whitespace().map(|nanos| nanos.parse::<f64>().unwrap() / 1e6);
    processes.map(|_| clocks.next().unwrap())
}

/// What is resident and not backed by a file: the heap and the stacks. This file counts pages, where `status` estimates.
pub fn anonymous_kib(process: &Process) -> f64 {
    let sums = fs::read_to_string(format!("/proc/{}/smaps_rollup", process.id())).unwrap();
    let kib = sums.lines().find_map(|line| line.strip_prefix("Anonymous:")?.strip_suffix("kB")).unwrap();
    kib.trim().parse().unwrap()
}

/// Its own program is one.
pub fn mapped_files(process: &Process) -> usize {
    let maps = fs::read_to_string(format!("/proc/{}/maps", process.id())).unwrap();
    maps.lines().filter_map(|map| Some(&map[map.find('/')?..])).collect::<BTreeSet<_>>().len()
}
