//! An LXC guest with two cores and 2 GiB, on a host that is flat out.

use cairn_fakes::fixture::{Fixture, GIB, at};
use cairn_protocol::{report::Report, series::values_of};

const LXCFS: &str = "9 1 0:40 /proc/loadavg /proc/loadavg rw - fuse.lxcfs lxcfs rw\n";

/// The second sample, after ten seconds in which the guest worked for one.
fn seen(mountinfo: &str, loadavg: &str) -> Report {
    let guest = Fixture::default();
    guest.write("proc/self/mountinfo", mountinfo).write("proc/loadavg", loadavg);
    guest.write("proc/meminfo", "MemTotal: 2097152 kB\nMemAvailable: 1048576 kB\n");
    guest.write("proc/spl/kstat/zfs/arcstats", format!("c_min 4 0\nsize 4 {}\n", GIB / 2));
    guest.write("sys/fs/cgroup/memory.current", "5\n").write("sys/fs/cgroup/pids.current", "31\n");
    let mut sampler = guest.sampler();
    let [_, report] = [0, 10].map(|seconds| {
        guest.write("proc/stat", format!("cpu  {} 0 0 0\ncpu0 0 0 0 0\ncpu1 0 0 0 0\n", seconds * 200));
        guest.write("sys/fs/cgroup/cpu.stat", format!("usage_usec {}\n", seconds * 100_000));
        sampler.sample(at(seconds))
    });
    report
}

#[test]
fn a_guest_reports_its_own_cpu_and_memory_and_marks_its_hosts_load() {
    let report = seen(LXCFS, "24.00 23.00 22.00 25/1890 77\n");
    assert!(!values_of(&report).contains_key("load.one"));
    let (cpu, load) = (report.cpu.unwrap(), report.load.unwrap());
    assert_eq!((cpu.used_pct, cpu.cores, load.one, load.of_host), (Some(5.0), Some(2), Some(24.0), Some(true)));
    assert_eq!(report.memory.unwrap().used_bytes, Some(GIB));
}

#[test]
fn a_load_that_lxcfs_works_out_for_the_guest_is_its_own() {
    assert_eq!(seen(LXCFS, "9.00 8.00 7.00 9/33 77\n").load.unwrap().own(), Some(9.0));
}

#[test]
fn the_host_that_serves_lxcfs_is_no_guest() {
    let report = seen("9 1 0:40 / /var/lib/lxcfs rw - fuse.lxcfs lxcfs rw\n", "24.00 23.00 22.00 25/1890 77\n");
    assert_eq!((report.cpu.unwrap().used_pct, report.load.unwrap().own()), (Some(100.0), Some(24.0)));
}
