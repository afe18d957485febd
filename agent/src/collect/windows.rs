//! Windows, by calls that need no privileges.

use std::{collections::HashMap, io, time::Duration};

use cairn_protocol::report::{Cpu, Disk, Memory, Os, Process, Processes, Report, Swap};

use super::{
    figures::{disk_of_size, percent},
    top::Top,
    traffic::{Link, Meter},
    watchdog::Watchdog,
};
use crate::{
    clock::{Moment, steady_ms},
    settings::collect::{Options, Part},
    windows::{
        api::{interfaces, machine, processes, volumes},
        readings::{self, Adapter, CpuTimes},
    },
};

const PROCESSOR_KEY: &str = r"HARDWARE\DESCRIPTION\System\CentralProcessor\0";
const VERSION_KEY: &str = r"SOFTWARE\Microsoft\Windows NT\CurrentVersion";
const TICKS_PER_MS: u64 = 10_000;
/// For the list of volumes, and again for their sizes. Together, half of the shortest sampling interval.
const PATIENCE: Duration = Duration::from_millis(250);

pub struct Sampler {
    options: Options,
    model: Option<String>,
    times: Option<CpuTimes>,
    meter: Meter,
    roots: Watchdog<Vec<String>>,
    volumes: Watchdog<io::Result<Option<volumes::Volume>>>,
}

impl Sampler {
    pub fn new(options: &Options) -> Self {
        Self {
            options: options.clone(),
            model: machine::registry_text(PROCESSOR_KEY, "ProcessorNameString"),
            times: None,
            meter: Meter::default(),
            roots: Watchdog::new(PATIENCE),
            volumes: Watchdog::new(PATIENCE),
        }
    }

    pub fn sample(&mut self, now: Moment) -> Report {
        let options = self.options.clone();
        let uptime_seconds = Some(machine::uptime_seconds());
        let mut report = Report { collected_at: Some(now.wall), uptime_seconds, ..Report::default() };
        report.cpu = options.gather(Part::Cpu, &mut report, || self.cpu());
        if let Some((memory, swap)) = options.gather(Part::Memory, &mut report, memory) {
            (report.memory, report.swap) = (Some(memory), swap);
        }
        if let Some((disks, faults)) = options.gather(Part::Disks, &mut report, || self.disks()) {
            report.disks = Some(disks);
            faults.into_iter().for_each(|fault| report.note_problem(Part::Disks.name(), fault));
        }
        let read_network = || Ok(self.meter.measure(links()?, now.steady_ms));
        (report.network, report.traffic) = options.gather(Part::Network, &mut report, read_network).unzip();
        report
    }

    fn cpu(&mut self) -> Result<Cpu, String> {
        let times = machine::cpu_times().map_err(|error| format!("cannot read the processors' times: {error}"))?;
        let spent = self.times.replace(times).and_then(|before| times.since(before));
        let used_pct = spent.and_then(|(busy, total)| percent(busy, total));
        Ok(Cpu { used_pct, cores: machine::cores(), model: self.model.clone(), ..Cpu::default() })
    }

    /// The volumes that answered, and what went wrong with the others.
    fn disks(&mut self) -> Result<(Vec<Disk>, Vec<String>), String> {
        let roots =
            self.roots.call("the list of volumes", || readings::roots(&volumes::mount_points(), volumes::letters()))?;
        let answers =
            self.volumes.call_all(roots.iter().cloned().map(|root| (root.clone(), move || volumes::measure(&root))));
        let (mut disks, mut faults) = (Vec::new(), Vec::new());
        for (root, answer) in roots.into_iter().zip(answers) {
            match answer {
                Ok(Ok(None)) => {}
                Ok(Ok(Some(it))) => disks.push(Disk {
                    mount: Some(root),
                    device: it.label,
                    filesystem: it.filesystem,
                    read_only: it.read_only,
                    ..disk_of_size(it.total_bytes, it.total_bytes.saturating_sub(it.free_bytes), it.free_bytes)
                }),
                Ok(Err(error)) => faults.push(format!("cannot measure {root}: {error}")),
                Err(fault) => faults.push(fault),
            }
        }
        Ok((disks, faults))
    }
}

/// The time that each process has used, by its id and its start.
type ProcessTimes = HashMap<(u32, u64), u64>;

pub struct Scanner {
    options: Options,
    /// The time of the last reading, and each process's CPU time then.
    previous: Option<(i64, ProcessTimes)>,
}

impl Scanner {
    pub fn new(options: &Options) -> Self {
        Self { options: options.clone(), previous: None }
    }

    pub fn take_baseline(&mut self) {
        self.processes(&mut Report::default());
    }

    pub fn host_name(&self) -> Option<String> {
        self.options.host_name.clone().or_else(machine::host_name)
    }

    pub fn scan(&mut self) -> Report {
        let mut report = Report { host: self.host_name(), os: Some(os()), ..Report::default() };
        report.processes = self.processes(&mut report);
        report
    }

    fn processes(&mut self, report: &mut Report) -> Option<Processes> {
        self.options.gather(Part::Processes, report, || {
            let entries = processes::list().map_err(|error| format!("cannot list the processes: {error}"))?;
            let (now_ms, cores) = (steady_ms(), u64::from(machine::cores().unwrap_or(1)));
            let times = entries.iter().map(|entry| ((entry.pid, entry.started), entry.cpu_ticks)).collect();
            let previous = self.previous.replace((now_ms, times));
            let mut top = Top::default();
            for entry in entries {
                let cpu_pct = previous.as_ref().and_then(|(then_ms, times)| {
                    // A new process has used all of its CPU time since the last reading.
                    let before = times.get(&(entry.pid, entry.started)).copied().unwrap_or(0);
                    percent(entry.cpu_ticks.saturating_sub(before), now_ms.abs_diff(*then_ms) * TICKS_PER_MS * cores)
                });
                let memory_bytes = Some(entry.working_set_bytes);
                top.add(&Process { pid: Some(entry.pid), name: Some(entry.name), cpu_pct, memory_bytes });
            }
            Ok(top.finish(previous.is_some()))
        })
    }
}

fn memory() -> Result<(Memory, Option<Swap>), String> {
    let (total, available) = machine::memory().map_err(|error| format!("cannot read the memory: {error}"))?;
    let used_bytes = Some(total.saturating_sub(available));
    let swap = machine::page_files().map(|(total, used)| Swap { total_bytes: Some(total), used_bytes: Some(used) });
    Ok((Memory { total_bytes: Some(total), used_bytes, available_bytes: Some(available) }, swap))
}

fn links() -> Result<Vec<Link>, String> {
    let adapters = interfaces::list().map_err(|error| format!("cannot list the interfaces: {error}"))?;
    let link = |it: Adapter| Link {
        name: it.name,
        up: Some(it.is_up),
        is_card: it.is_hardware,
        is_relay: None,
        bytes: it.bytes,
    };
    Ok(adapters.into_iter().filter(Adapter::is_worth_listing).map(link).collect())
}

/// Reads the registry, since the version calls tell a program without a manifest that this is Windows 8.
fn os() -> Os {
    let text = |name| machine::registry_text(VERSION_KEY, name);
    let build = text("CurrentBuildNumber").and_then(|build| build.parse::<u32>().ok());
    let revision = machine::registry_number(VERSION_KEY, "UBR").map(|revision| format!(".{revision}"));
    Os {
        family: Some(std::env::consts::OS.to_owned()),
        name: text("ProductName").map(|product| readings::os_name(&product, text("DisplayVersion").as_deref(), build)),
        kernel: build.map(|build| format!("{build}{}", revision.unwrap_or_default())),
        arch: Some(std::env::consts::ARCH.to_owned()),
    }
}
