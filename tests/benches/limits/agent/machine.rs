//! A made-up machine of any size: the files of its kernel under a root, and a stand-in for its container engine.

use std::{fs, ops::Range, path::Path};

use cairn_fakes::engine::MockEngine;
use serde_json::json;
use tempfile::TempDir;

#[derive(Clone, Copy)]
pub struct Size {
    /// Each comes with several mounts that are not storage.
    pub volumes: usize,
    pub interfaces: usize,
    pub processes: usize,
    pub containers: usize,
}

pub const USUAL: Size = Size { volumes: 4, interfaces: 4, processes: 200, containers: 10 };
const OTHER_MOUNTS: [&str; 7] = ["tmpfs", "overlay", "nsfs", "cgroup2", "squashfs", "proc", "devpts"];

impl Size {
    pub fn times(self, factor: usize) -> Self {
        Self {
            volumes: self.volumes * factor,
            interfaces: self.interfaces * factor,
            processes: self.processes * factor,
            containers: self.containers * factor,
        }
    }

    /// Answers with the root. The engine is where the agent looks for it there.
    pub fn build(self) -> TempDir {
        let root = TempDir::new().unwrap();
        let write = |file: &str, text: &str| {
            let path = root.path().join(file);
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, text).unwrap();
        };
        for file in ["proc/stat", "proc/meminfo", "proc/loadavg", "proc/uptime"] {
            write(file, &fs::read_to_string(Path::new("/").join(file)).unwrap());
        }
        let (mut mounts, mut disks, mut links) = (String::new(), String::new(), String::new());
        for n in 0..self.volumes {
            write(&format!("srv/volume{n}/data"), "");
            mounts += &format!("1 1 259:{n} / /srv/volume{n} rw,relatime shared:1 - ext4 /dev/nvme{n}n1p1 rw\n");
            for kind in OTHER_MOUNTS {
                mounts +=
                    &format!("1 1 0:{n} / /run/{kind}/{n} rw,nosuid,nodev shared:2 - {kind} {kind} rw,mode=755\n");
            }
            for device in [format!("nvme{n}n1"), format!("nvme{n}n1p1")] {
                disks += &format!("259 {n} {device} 7309 1503 537044 2242 2680 8431 1227829 3974 0 1818 6490\n");
            }
        }
        for n in 0..self.interfaces {
            links += &format!("eth{n}: 789384544 18474 0 0 0 0 0 0 953667 11256 0 0 0 0 0 0\n");
            write(&format!("sys/class/net/eth{n}/device/vendor"), "0x8086\n");
            write(&format!("sys/class/net/eth{n}/uevent"), &format!("INTERFACE=eth{n}\n"));
            write(&format!("sys/class/net/eth{n}/operstate"), "up\n");
        }
        write("proc/self/mountinfo", &mounts);
        write("proc/diskstats", &disks);
        write("proc/net/dev", &links);
        for pid in 1..=self.processes {
            let stat =
                format!("{pid} (worker) S 1 1 1 0 -1 4194560 90 0 0 0 {pid} 7 0 0 20 0 1 0 55 1744896 {pid} 0\n");
            write(&format!("proc/{pid}/stat"), &stat);
        }
        run_containers(&MockEngine::start(&root.path().join("run/docker.sock")), 0..self.containers);
        root
    }
}

/// From now on the engine lists the containers with these numbers, and no others.
pub fn run_containers(engine: &MockEngine, numbers: Range<usize>) {
    let names: Vec<_> = numbers.map(|n| format!("app{n}")).collect();
    engine.list(&names.iter().map(|name| (name.as_str(), "running")).collect::<Vec<_>>());
    let stats = json!({
        "cpu_stats": {"cpu_usage": {"total_usage": 81_234_567_000_u64}, "online_cpus": 2},
        "memory_stats": {"usage": 73_400_320, "limit": 2_147_483_648_u64, "stats": {"inactive_file": 1_048_576}},
        "networks": {"eth0": {"rx_bytes": 5_000_000, "tx_bytes": 900_000}},
        "blkio_stats": {"io_service_bytes_recursive": [{"op": "read", "value": 4096}, {"op": "write", "value": 8192}]},
    });
    names.iter().for_each(|name| engine.stats(name, stats.clone()));
}
