//! What a guest sees of itself.

use cairn_agent::collect::linux::OwnCgroup;
use cairn_fakes::fixture::{Fixture, GIB};
use cairn_protocol::report::{Cpu, Memory};

/// The CPU's share after half a second of work in ten, and the memory, on a host of 4 cores and 64 GiB.
fn seen(files: &[(&str, &str)], usage: &str, readings: [&str; 2]) -> (Option<f64>, Option<u64>) {
    let fixture = Fixture::default();
    for (name, text) in files {
        fixture.write(&format!("sys/fs/cgroup/{name}"), text);
    }
    let mut own = OwnCgroup::new(&fixture.options().root);
    let [_, cpu] = [0, 1].map(|nth| {
        fixture.write(&format!("sys/fs/cgroup/{usage}"), readings[nth]);
        own.cpu(Cpu { used_pct: Some(77.0), cores: Some(4), ..Cpu::default() }, nth as i64 * 10_000)
    });
    let host = Memory { total_bytes: Some(64 * GIB), used_bytes: Some(40 * GIB), available_bytes: None };
    (cpu.used_pct, own.memory(host).used_bytes)
}

#[test]
fn a_container_reports_its_own_use_and_a_machine_the_machines() {
    let v2 = |files: &[(&str, &str)]| seen(files, "cpu.stat", ["usage_usec 1000\n", "usage_usec 501000\n"]);
    let (current, stat) = (("memory.current", "900\n"), ("memory.stat", "inactive_file 400\n"));
    assert_eq!(v2(&[current, stat, ("cpu.max", "50000 100000\n")]), (Some(10.0), Some(500)));
    assert_eq!(v2(&[current, stat, ("cpu.max", "max 100000\n")]), (Some(1.25), Some(500)));
    assert_eq!(v2(&[]), (Some(77.0), Some(40 * GIB)));
    assert_eq!(seen(&[current], "cpu.stat", ["usage_usec 9\n", "usage_usec 1\n"]).0, None, "a counter that was reset");

    let v1 = |more| {
        let files =
            [("memory/tasks", ""), ("memory/memory.usage_in_bytes", "900"), ("cpu/cpu.cfs_period_us", "100000"), more];
        seen(&files, "cpuacct/cpuacct.usage", ["0", "500000000"])
    };
    assert_eq!(v1(("cpu/cpu.cfs_quota_us", "200000")), (Some(2.5), Some(900)));
    assert_eq!(v1(("cpu/cpu.cfs_quota_us", "-1")), (Some(1.25), Some(900)));
    assert_eq!(v1(("memory/release_agent", "")), (Some(77.0), Some(40 * GIB)));
}
