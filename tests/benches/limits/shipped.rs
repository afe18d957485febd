//! The static programs that `scripts/bench.sh` builds.

use std::{env, fs, path::PathBuf};

use cairn_tests::Process;

/// `name` is the profile and the program, as in `agent/cairn-agent`.
pub fn program(name: &str) -> PathBuf {
    let own = env::current_exe().unwrap();
    let path = own.ancestors().nth(3).unwrap().join("x86_64-unknown-linux-musl").join(name);
    path.canonicalize().unwrap_or_else(|error| panic!("{}: {error}; scripts/bench.sh builds it", path.display()))
}

/// The most that has been resident so far.
pub fn peak_mib(process: &Process) -> f64 {
    peak_mib_of(process.id())
}

pub fn peak_mib_of(process_id: u32) -> f64 {
    let status = fs::read_to_string(format!("/proc/{process_id}/status")).unwrap();
    let peak = status.lines().find_map(|line| line.strip_prefix("VmHWM:")?.strip_suffix("kB")).unwrap();
    peak.trim().parse::<f64>().unwrap() / 1024.0
}
