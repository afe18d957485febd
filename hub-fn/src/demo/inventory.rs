//! The parts of a simulated report that are not sampled: what the machine is, and what runs on it.

use cairn_protocol::{
    Timestamp,
    report::{Agent, Container, Guest, GuestSpec, GuestVolume, Os, Process, Processes, Report},
};

use super::{
    Machine,
    machine::{Episode, GIB},
    noise::{Noise, rounded},
};

/// What the programs, containers or guests of a machine have to share.
struct Usage {
    cpu_pct: f64,
    memory_bytes: u64,
}

impl Usage {
    /// Each takes less than the one before, and all together less than the whole.
    fn of_rank(&self, rank: usize) -> (Option<f64>, Option<u64>) {
        let share = 0.45 * 0.55f64.powf(rank as f64);
        (Some(rounded(self.cpu_pct * share)), Some((self.memory_bytes as f64 * share) as u64))
    }
}

pub fn complete(machine: &Machine, gauges: Report, at: Timestamp) -> Report {
    let (platform, has_guests) = (machine.platform, !machine.guests.is_empty());
    let usage = Usage {
        cpu_pct: gauges.cpu.as_ref().and_then(|cpu| cpu.used_pct).unwrap_or_default(),
        memory_bytes: gauges.memory.as_ref().and_then(|memory| memory.used_bytes).unwrap_or_default(),
    };
    let failed_unit = machine.is(Episode::UnitFailed, at).then(|| "certbot.service".to_owned());
    Report {
        host: Some(machine.name.clone()),
        collected_at: Some(at),
        agent: Some(Agent { version: Some(cairn_core::VERSION.into()), identity: id(machine.noise()) }),
        os: Some(Os {
            family: Some(platform.family.into()),
            name: Some(platform.name.into()),
            kernel: Some(platform.kernel.into()),
            arch: Some(platform.arch.into()),
        }),
        uptime_seconds: Some(machine.uptime_seconds(at).unsigned_abs()),
        processes: Some(processes(machine, &usage)),
        failed_units: machine.is_linux().then(|| failed_unit.into_iter().collect()),
        containers: (!machine.containers.is_empty()).then(|| containers(machine, &usage, at)),
        guests: has_guests.then(|| guests(machine, &usage)),
        ..gauges
    }
}

fn id(noise: Noise) -> Option<String> {
    Some(format!("{:016x}", noise.bits()))
}

fn processes(machine: &Machine, usage: &Usage) -> Processes {
    let process = |(rank, &name): (usize, &&str)| {
        let (cpu_pct, memory_bytes) = usage.of_rank(rank);
        let pid = 400 + (machine.noise().of(name).unit() * 30_000.0) as u32;
        Process { pid: Some(pid), name: Some(name.into()), cpu_pct, memory_bytes }
    };
    let top: Vec<Process> = machine.programs.iter().enumerate().map(process).collect();
    Processes { count: Some(110 + 14 * machine.cores), by_cpu: Some(top.clone()), by_memory: Some(top) }
}

fn containers(machine: &Machine, usage: &Usage, at: Timestamp) -> Vec<Container> {
    let container = |(rank, &(name, image)): (usize, &(&str, &str))| {
        let (noise, (cpu_pct, memory_bytes)) = (machine.noise().of(name), usage.of_rank(rank));
        let is_unhealthy = rank == 2 && machine.is(Episode::ContainerUnhealthy, at);
        let rate = |per_pct: f64| cpu_pct.map(|pct| (pct * per_pct).round());
        Container {
            id: id(noise),
            name: Some(name.into()),
            image: Some(image.into()),
            state: Some("running".into()),
            health: (rank < 3).then(|| if is_unhealthy { "unhealthy" } else { "healthy" }.into()),
            exit_code: None,
            restarts: Some(0),
            restart_policy: Some("unless-stopped".into()),
            ends: None,
            started_at: Some(machine.origin.plus_seconds(-machine.age_seconds - (noise.unit() * 9e3) as i64)),
            cpu_pct,
            memory_bytes,
            memory_limit_bytes: Some(machine.memory_gib * GIB / 2),
            rx_bytes_per_second: rate(2.1e4),
            tx_bytes_per_second: rate(5.3e4),
            read_bytes_per_second: rate(1.2e4),
            write_bytes_per_second: rate(3.4e4),
        }
    };
    machine.containers.iter().enumerate().map(container).collect()
}

fn guests(machine: &Machine, usage: &Usage) -> Vec<Guest> {
    let guest = |(rank, &(name, kind, state)): (usize, &(&str, &str, &str))| {
        let noise = machine.noise().of(name);
        let (cpu_pct, memory_bytes) = if state == "running" { usage.of_rank(rank) } else { (None, None) };
        let (durable_id, size_bytes) = (id(noise.nth(0)), Some(80 * GIB));
        let root = GuestVolume { name: Some("root".into()), durable_id, size_bytes, mount: None };
        let memory = (machine.memory_gib * GIB / 2) >> rank;
        Guest {
            name: Some(name.into()),
            kind: Some(kind.into()),
            durable_id: id(noise),
            vmid: Some(100 + rank as u64),
            state: Some(state.into()),
            spec: Some(GuestSpec {
                cpus: Some(4.0),
                memory_bytes: Some(memory),
                volumes: Some(vec![root]),
                ..GuestSpec::default()
            }),
            controller_version: (state == "running").then(|| "1.4.2".into()),
            cpu_pct,
            memory_bytes,
            ..Guest::default()
        }
    };
    machine.guests.iter().enumerate().map(guest).collect()
}
