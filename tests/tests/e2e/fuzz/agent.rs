use std::fs;

use cairn_agent::{clock::Moment, spool::Spool};
use cairn_fakes::fixture;
use cairn_protocol::{Timestamp, signed::Op};
use cairn_tests::text;
use serde_json::json;
use tempfile::TempDir;

use super::damage::{damage, seeds};
use crate::upgrades::{SPOOL_BOUNDS, baselines, read_json};

const KERNEL_FILES: [(&str, &str); 19] = [
    ("proc/stat", "cpu  100 2 50 850 7 1 3 4 5 6\ncpu0 100 2 50 850 7 1 3 4 5 6\nbtime 1772366400\n"),
    ("proc/loadavg", "0.50 0.25 0.10 1/100 4242\n"),
    ("proc/uptime", "86400.00 170000.00\n"),
    ("proc/meminfo", "MemTotal: 4000 kB\nMemFree: 1000 kB\nMemAvailable: 3000 kB\nSwapTotal: 90 kB\nSwapFree: 9 kB\n"),
    ("proc/spl/kstat/zfs/arcstats", "name type data\nsize 4 40960\nc_min 4 4096\n"),
    ("proc/diskstats", " 8 0 sda 10 1 80 5 20 2 160 9 0 12 14\n 8 16 sdb 10 1 80 5 20 2 160 9 0 12 14\n"),
    (
        "proc/net/dev",
        "Inter-|\n face |\n eth0: 900 9 1 1 0 0 0 0 800 8 1 1 0 0 0 0\n eth1: 900 9 1 1 0 0 0 0 800 8 1 1 0 0 0 0\n",
    ),
    (
        "proc/self/mountinfo",
        "21 1 8:1 / / rw - ext4 /dev/sda1 rw\n22 21 8:17 / /my\\040disk rw shared:1 - xfs /dev/sdb1 ro\n",
    ),
    ("proc/7/stat", "7 (a (b) c) S 1 7 7 0 -1 4194560 9 9 0 0 30 20 0 0 20 0 1 0 500 9000 250 0\n"),
    ("proc/cpuinfo", "processor\t: 0\nmodel name\t: Some CPU 9\n"),
    ("etc/os-release", "ID=debian\nPRETTY_NAME=\"Debian 12\"\n"),
    ("sys/class/hwmon/hwmon0/name", "coretemp\n"),
    ("sys/class/hwmon/hwmon0/temp1_input", "45000\n"),
    ("sys/class/net/eth0/speed", "1000\n"),
    ("sys/fs/cgroup/cpu.max", "50000 100000\n"),
    ("sys/fs/cgroup/cpu.stat", "usage_usec 5000\n"),
    ("sys/fs/cgroup/memory.max", "2048000\n"),
    ("sys/fs/cgroup/memory.current", "1024000\n"),
    ("sys/fs/cgroup/memory.stat", "inactive_file 4096\n"),
];

#[test]
fn kernel_files_always_make_a_report_that_a_hub_can_read() {
    let host = fixture::Fixture::default();
    for mut rng in seeds(300) {
        let mut sampler = host.sampler();
        for second in 0..3 {
            for (name, clean) in KERNEL_FILES {
                // An empty limit is none, so that the machine's own figures are used half the time.
                let clean = if name.ends_with(".max") && rng.bool() { "" } else { clean };
                host.write(name, if rng.bool() { damage(&mut rng, clean.as_bytes()) } else { clean.into() });
            }
            let report = json!(sampler.sample(fixture::at(second)));
            serde_json::from_value::<cairn_protocol::report::Report>(report).unwrap();
        }
    }
}

#[test]
fn a_damaged_spool_still_takes_and_gives_samples() {
    let baseline = &baselines()[0];
    let wall: Timestamp = text(&read_json(baseline.join("facts.json"))["time"]).parse().unwrap();
    let file = fs::read_dir(baseline.join("agent-state/spool")).unwrap().next().unwrap().unwrap();
    for mut rng in seeds(300) {
        let (directory, now) = (TempDir::new().unwrap(), Moment { steady_ms: 5, wall });
        fs::write(directory.path().join(file.file_name()), damage(&mut rng, &fs::read(file.path()).unwrap())).unwrap();
        let mut spool =
            Spool::open(Some(directory.path().into()), "new".to_owned().try_into().unwrap(), SPOOL_BOUNDS, now);
        spool.push(&[("n".into(), Some(7.0))].into(), now, false);
        let payload = spool.payload(100, now);
        assert!(serde_json::to_string(&payload.batches).unwrap().contains(r#"{"n":7.0}"#) || payload.is_partial);
        assert_eq!(spool.settle(&payload.ranges()), payload.count());
    }
}

#[test]
fn a_damaged_op_is_refused_or_read_as_another() {
    let blob = text(&read_json(baselines()[0].join("facts.json"))["spent_op"]);
    let (original, _) = Op::from_blob(&blob).unwrap();
    for mut rng in seeds(5000) {
        let damaged = String::from_utf8_lossy(&damage(&mut rng, blob.as_bytes())).into_owned();
        assert!(damaged == blob || !Op::from_blob(&damaged).is_ok_and(|(op, _)| op == original), "{damaged}");
    }
}
