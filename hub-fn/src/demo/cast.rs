//! The machines of the simulated fleet. An episode raises an alert only if it spans rounds of [`super::past`].

use cairn_model::{DAY, HOUR};
use cairn_protocol::Timestamp;

use super::{
    Machine,
    machine::{Episode::*, Platform},
};

pub const USUAL_HOSTS: u16 = 16;
pub const BAKERY: &str = "example-bakery";
pub const CLINIC: &str = "sample-clinic";
pub const STUDIO: &str = "demo-studio";
pub const LAPTOP: &str = "laptop";
pub const MANAGED: &str = "docker-1";

const MINUTE: i64 = 60;
const EVER: i64 = i64::MAX;

const DEBIAN: Platform = Platform {
    family: "linux",
    name: "Debian GNU/Linux 12 (bookworm)",
    kernel: "6.1.0-28-amd64",
    arch: "x86_64",
    cpu_model: "AMD EPYC 7543 32-Core Processor",
    filesystem: "ext4",
    devices: ["nvme0n1", "sda", "sdb"],
};
const UBUNTU: Platform = Platform { name: "Ubuntu 24.04.1 LTS", kernel: "6.8.0-51-generic", ..DEBIAN };
const PROXMOX: Platform = Platform { name: "Proxmox VE 8.3", kernel: "6.8.12-5-pve", filesystem: "zfs", ..DEBIAN };
const RASPBERRY: Platform = Platform {
    kernel: "6.6.62+rpt-rpi-v8",
    arch: "aarch64",
    cpu_model: "Cortex-A72",
    devices: ["mmcblk0", "sda", "sdb"],
    ..DEBIAN
};
const WINDOWS: Platform = Platform {
    family: "windows",
    name: "Windows Server 2022 Standard",
    kernel: "20348",
    arch: "x86_64",
    cpu_model: "Intel(R) Xeon(R) E-2336 CPU @ 2.90GHz",
    filesystem: "NTFS",
    devices: ["C:", "D:", "E:"],
};
const WINDOWS_11: Platform = Platform { name: "Windows 11 Pro", kernel: "26100", ..WINDOWS };
const MACOS: Platform = Platform {
    family: "macos",
    name: "macOS 15.2 Sequoia",
    kernel: "24.2.0",
    arch: "aarch64",
    cpu_model: "Apple M2",
    filesystem: "apfs",
    devices: ["disk3s1", "disk5s1", "disk7s1"],
};

/// A healthy Linux server with 25 series.
pub fn ordinary(name: &str, origin: Timestamp) -> Machine {
    Machine {
        name: name.into(),
        customer: "default",
        tags: &["production", "web"],
        guest_of: None,
        platform: &DEBIAN,
        cores: 4,
        memory_gib: 8,
        busy_pct: 32.0,
        disks: &[("/", 80, 41.0), ("/var", 200, 58.0)],
        interfaces: &["eth0", "eth1"],
        sensors: &["k10temp Tctl", "nvme Composite"],
        programs: &["nginx", "php-fpm8.2", "redis-server", "systemd-journal", "sshd"],
        containers: &[],
        guests: &[],
        origin,
        age_seconds: DAY + HOUR,
        episodes: Vec::new(),
    }
}

/// Beyond the usual ones, hosts are ordinary and have just been added.
pub fn fleet(hosts: usize, origin: Timestamp) -> Vec<Machine> {
    let extra = |number: usize| Machine {
        busy_pct: (8 + number * 17 % 50) as f64,
        age_seconds: 10 * MINUTE,
        ..ordinary(&format!("node-{number:03}"), origin)
    };
    let plain = |name: &str| Machine {
        disks: &[("/", 80, 34.0)],
        interfaces: &["eth0"],
        sensors: &[],
        ..ordinary(name, origin)
    };
    let usual = own(&plain).into_iter().chain(bakery(&plain)).chain(clinic(&plain)).chain(studio(&plain));
    usual.chain((1..).map(extra)).take(hosts).collect()
}

type Plain<'a> = &'a dyn Fn(&str) -> Machine;

fn own(plain: Plain) -> Vec<Machine> {
    let docker = |name| Machine {
        tags: &["production", "docker"],
        platform: &UBUNTU,
        cores: 8,
        memory_gib: 16,
        interfaces: &["ens3", "docker0"],
        programs: &["postgres", "node", "dockerd", "containerd", "traefik"],
        containers: &[
            ("db", "postgres:17"),
            ("app", "registry.example.com/shop/app:4.2.1"),
            ("worker", "registry.example.com/shop/worker:4.2.1"),
            ("proxy", "traefik:v3.2"),
            ("cache", "redis:7.4-alpine"),
        ],
        ..plain(name)
    };
    vec![
        Machine {
            sensors: &["k10temp Tctl"],
            age_seconds: 32 * DAY,
            episodes: vec![(CpuPinned, -310 * MINUTE..-190 * MINUTE)],
            ..plain("web-1")
        },
        Machine {
            tags: &["production", "database"],
            cores: 16,
            memory_gib: 64,
            busy_pct: 44.0,
            disks: &[("/", 80, 22.0), ("/var/lib/postgresql", 960, 92.5)],
            interfaces: &["eth0", "eth1"],
            sensors: &["k10temp Tctl", "nvme Composite"],
            programs: &["postgres", "pgbouncer", "pgbackrest", "systemd-journal", "sshd"],
            episodes: vec![(Off, -530 * MINUTE..-305 * MINUTE)],
            ..plain("db-1")
        },
        Machine { busy_pct: 27.0, episodes: vec![(UnitFailed, -130 * MINUTE..EVER)], ..plain("web-2") },
        Machine { busy_pct: 52.0, episodes: vec![(MemoryLeak, -250 * MINUTE..-125 * MINUTE)], ..docker(MANAGED) },
        Machine {
            tags: &["staging", "docker"],
            busy_pct: 14.0,
            episodes: vec![(ContainerUnhealthy, -185 * MINUTE..-50 * MINUTE)],
            ..docker("docker-2")
        },
        Machine { tags: &["staging"], age_seconds: 0, episodes: vec![(Off, -DAY..EVER)], ..plain("web-3") },
    ]
}

fn bakery(plain: Plain) -> Vec<Machine> {
    let plain = |name| Machine { customer: BAKERY, tags: &["on-site"], ..plain(name) };
    vec![
        Machine {
            tags: &["on-site", "hypervisor"],
            platform: &PROXMOX,
            cores: 12,
            memory_gib: 64,
            busy_pct: 24.0,
            disks: &[("/", 220, 12.0), ("/tank", 7452, 63.0), ("/mnt/backup", 3726, 40.0)],
            interfaces: &["eno1", "eno2", "vmbr0"],
            sensors: &["k10temp Tctl", "nvme Composite", "drivetemp sda"],
            programs: &["kvm", "pvestatd", "pveproxy", "pvedaemon", "zfs"],
            guests: &[
                ("shop", "qemu", "running"),
                ("files", "lxc", "running"),
                ("dns", "lxc", "running"),
                ("template", "qemu", "stopped"),
            ],
            episodes: vec![(TunnelDown, -245 * MINUTE..-100 * MINUTE)],
            ..plain("pve")
        },
        Machine { guest_of: Some("example-bakery~pve"), platform: &UBUNTU, busy_pct: 19.0, ..plain("shop") },
        Machine {
            platform: &RASPBERRY,
            memory_gib: 2,
            busy_pct: 11.0,
            disks: &[("/", 29, 47.0)],
            interfaces: &["wlan0"],
            sensors: &["cpu_thermal"],
            programs: &["chromium", "labwc", "cupsd", "NetworkManager", "sshd"],
            episodes: vec![(Off, -179 * MINUTE..EVER)],
            ..plain("till")
        },
    ]
}

fn clinic(plain: Plain) -> Vec<Machine> {
    let linux = |name| Machine { customer: CLINIC, tags: &["on-site"], ..plain(name) };
    let windows = |name| Machine {
        platform: &WINDOWS,
        cores: 12,
        memory_gib: 32,
        disks: &[("C:\\", 240, 54.0), ("D:\\", 1863, 71.0)],
        interfaces: &["Ethernet"],
        programs: &["sqlservr.exe", "w3wp.exe", "MsMpEng.exe", "svchost.exe", "lsass.exe"],
        ..linux(name)
    };
    vec![
        Machine { tags: &["on-site", "database"], busy_pct: 36.0, ..windows("records") },
        Machine {
            tags: &["desktop"],
            platform: &WINDOWS_11,
            memory_gib: 16,
            busy_pct: 16.0,
            disks: &[("C:\\", 476, 38.0)],
            programs: &["msedge.exe", "OUTLOOK.EXE", "MsMpEng.exe", "explorer.exe", "dwm.exe"],
            ..windows("reception")
        },
        Machine {
            busy_pct: 7.0,
            disks: &[("/", 32, 28.0), ("/srv", 14_902, 81.0)],
            sensors: &["drivetemp sda"],
            programs: &["smbd", "restic", "md0_raid6", "smartd", "sshd"],
            episodes: vec![(DriveUnplugged, -130 * MINUTE..EVER), (RestoreTestFailed, -310 * MINUTE..EVER)],
            ..linux("nas")
        },
    ]
}

fn studio(plain: Plain) -> Vec<Machine> {
    let linux = |name| Machine { customer: STUDIO, ..plain(name) };
    let mac = |name| Machine {
        platform: &MACOS,
        cores: 8,
        memory_gib: 24,
        disks: &[("/", 926, 66.0)],
        interfaces: &["en0"],
        programs: &["swift-frontend", "Xcode", "WindowServer", "mds_stores", "kernel_task"],
        ..linux(name)
    };
    vec![
        Machine { tags: &["build"], busy_pct: 48.0, ..mac("mac-mini") },
        Machine { tags: &["desktop"], busy_pct: 18.0, episodes: vec![(Off, -39 * MINUTE..EVER)], ..mac(LAPTOP) },
        Machine {
            tags: &["build"],
            platform: &UBUNTU,
            cores: 32,
            memory_gib: 128,
            busy_pct: 58.0,
            sensors: &["k10temp Tctl"],
            programs: &["blender", "ffmpeg", "python3", "rsync", "sshd"],
            ..linux("render")
        },
        Machine { busy_pct: 9.0, ..linux("site") },
    ]
}
