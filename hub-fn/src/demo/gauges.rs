//! The parts of a simulated report that are sampled.

use cairn_model::{DAY, HOUR};
use cairn_protocol::{
    Timestamp,
    report::{Cpu, Disk, DiskIo, Interface, Load, Memory, Report, Swap, Temperature, Traffic},
};

use super::{
    Machine,
    machine::{Episode, GIB},
    noise::{Noise, daytime, rounded},
};

struct Moment<'a> {
    machine: &'a Machine,
    noise: Noise,
    at: Timestamp,
    /// About 1 on an ordinary afternoon.
    demand: f64,
}

pub fn read(machine: &Machine, at: Timestamp, seconds_since_last: i64) -> Report {
    let noise = machine.noise();
    let swell = 1.0 + 0.2 * noise.nth(1).drift(at, 2 * DAY) + 0.2 * noise.nth(2).drift(at, 900);
    let moment = Moment { machine, noise, at, demand: (0.3 + 0.7 * daytime(at)) * swell };
    let (cpu_pct, network) = (moment.cpu_pct(), moment.network());
    Report {
        cpu: Some(Cpu {
            used_pct: Some(cpu_pct),
            iowait_pct: machine.is_linux().then(|| rounded(moment.around(3, cpu_pct / 25.0))),
            steal_pct: machine.is_linux().then(|| rounded(moment.around(4, 0.2))),
            cores: Some(machine.cores),
            model: Some(machine.platform.cpu_model.into()),
        }),
        load: (machine.platform.family != "windows").then(|| moment.load(cpu_pct)),
        memory: Some(moment.memory()),
        swap: Some(Swap { total_bytes: Some(2 * GIB), used_bytes: Some(pages(2 * GIB, moment.slow(5, 8.0, 5.0))) }),
        disks: Some(moment.disks()),
        disk_io: Some(moment.disk_io()),
        traffic: Some(traffic(&network, seconds_since_last)),
        network: Some(network),
        temperatures: Some(moment.temperatures(cpu_pct)),
        ..Report::default()
    }
}

impl Moment<'_> {
    /// Follows the demand, and differs from one sample to the next.
    fn around(&self, stream: i64, usual: f64) -> f64 {
        let noise = self.noise.nth(stream);
        usual * (self.demand * (1.0 + 0.2 * noise.jitter(self.at)) + 1.5 * noise.spike(self.at))
    }

    fn slow(&self, stream: i64, usual: f64, spread: f64) -> f64 {
        usual + spread * self.noise.nth(stream).drift(self.at, 5 * HOUR)
    }

    fn cpu_pct(&self) -> f64 {
        let is_pinned = self.machine.is(Episode::CpuPinned, self.at);
        let usual = self.around(6, self.machine.busy_pct).min(88.0);
        rounded(if is_pinned { 97.0 + 2.5 * self.noise.jitter(self.at) } else { usual })
    }

    fn load(&self, cpu_pct: f64) -> Load {
        let queued = |pct: f64| Some(rounded(pct / 90.0 * f64::from(self.machine.cores)));
        let calm = self.machine.busy_pct * self.demand;
        Load { one: queued(cpu_pct), five: queued((cpu_pct + calm) / 2.0), fifteen: queued(calm), of_host: None }
    }

    fn memory(&self) -> Memory {
        let usual = self.slow(7, 25.0 + 35.0 * self.noise.unit(), 5.0) + 8.0 * self.demand;
        let pct = if self.machine.is(Episode::MemoryLeak, self.at) { 93.0 } else { usual };
        let total = self.machine.memory_gib * GIB;
        let used = pages(total, pct + 0.4 * self.noise.nth(8).jitter(self.at));
        Memory { total_bytes: Some(total), used_bytes: Some(used), available_bytes: Some(total - used) }
    }

    fn disks(&self) -> Vec<Disk> {
        let platform = self.machine.platform;
        // Levels off, so that no disk runs empty or over however far the time is from the origin.
        let growth = 3.0 * (self.at.seconds_since(self.machine.origin) as f64 / (30 * DAY) as f64).tanh();
        let disk = |((&(mount, gib, full_pct), device), stream): ((&(&str, u64, f64), &str), i64)| {
            let pct = self.slow(stream, full_pct + growth, 0.15) + 0.001 * self.noise.nth(stream).jitter(self.at);
            let (total, used) = (gib * GIB, pages(gib * GIB, pct));
            let inodes = self.machine.is_linux().then_some(gib << 16);
            Disk {
                mount: Some(mount.into()),
                device: Some(device.into()),
                filesystem: Some(platform.filesystem.into()),
                total_bytes: Some(total),
                used_bytes: Some(used),
                available_bytes: Some(total - used),
                used_pct: Some(rounded(pct)),
                inodes_total: inodes,
                inodes_used: inodes.map(|inodes| (inodes as f64 * pct / 600.0) as u64),
                read_only: Some(false),
                read_only_cause: None,
            }
        };
        self.machine.disks.iter().zip(platform.devices).zip(10..).map(disk).collect()
    }

    fn disk_io(&self) -> Vec<DiskIo> {
        let io = |(device, stream): (&str, i64)| {
            let usual = self.machine.busy_pct * 4e4;
            let (read, written) = (self.around(stream, usual), self.around(-stream, usual * 1.7));
            DiskIo {
                device: Some(device.into()),
                read_bytes_per_second: Some(read.round()),
                write_bytes_per_second: Some(written.round()),
                reads_per_second: Some(rounded(read / 3e4)),
                writes_per_second: Some(rounded(written / 2e4)),
                busy_pct: Some(rounded((read + written) / 1e6)),
            }
        };
        self.machine.platform.devices.into_iter().take(self.machine.disks.len()).zip(20..).map(io).collect()
    }

    fn network(&self) -> Vec<Interface> {
        let interface = |(&name, rank): (&&str, i64)| {
            let usual = self.machine.busy_pct * 3e4 / (rank * rank) as f64;
            let total = |rate: f64| Some((rate * self.machine.uptime_seconds(self.at) as f64 * 0.65) as u64);
            Interface {
                name: Some(name.into()),
                up: Some(true),
                counted: Some(!matches!(name, "docker0" | "vmbr0")),
                rx_bytes_per_second: Some(self.around(30 + rank, usual).round()),
                tx_bytes_per_second: Some(self.around(40 + rank, usual * 2.4).round()),
                rx_total_bytes: total(usual),
                tx_total_bytes: total(usual * 2.4),
            }
        };
        self.machine.interfaces.iter().zip(1..).map(interface).collect()
    }

    fn temperatures(&self, cpu_pct: f64) -> Vec<Temperature> {
        let temperature = |(&sensor, rank): (&&str, i64)| {
            let celsius = self.slow(50 + rank, 36.0, 2.0) + (6.0 + 0.35 * cpu_pct) / rank as f64;
            Temperature {
                sensor: Some(sensor.into()),
                celsius: Some((celsius * 10.0).round() / 10.0),
                critical_celsius: Some(100.0),
                ..Temperature::default()
            }
        };
        self.machine.sensors.iter().zip(1..).map(temperature).collect()
    }
}

fn traffic(network: &[Interface], seconds: i64) -> Traffic {
    let counted = || network.iter().filter(|interface| interface.counted == Some(true));
    let rx: f64 = counted().filter_map(|interface| interface.rx_bytes_per_second).sum();
    let tx: f64 = counted().filter_map(|interface| interface.tx_bytes_per_second).sum();
    Traffic {
        rx_bytes_per_second: Some(rx.round()),
        tx_bytes_per_second: Some(tx.round()),
        rx_bytes: Some((rx * seconds as f64) as u64),
        tx_bytes: Some((tx * seconds as f64) as u64),
    }
}

/// A share of a size, in whole pages of 4 KiB.
fn pages(total_bytes: u64, pct: f64) -> u64 {
    (total_bytes as f64 * pct.clamp(0.0, 100.0) / 100.0) as u64 & !4095
}
