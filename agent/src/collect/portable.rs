//! macOS and the BSDs, through `sysinfo`.

use std::time::Duration;

use cairn_protocol::report::{Cpu, Disk, Load, Memory, Os, Process, Processes, Report, Swap, Temperature};
use sysinfo::{Components, DiskRefreshKind, Disks, Networks, ProcessRefreshKind, ProcessesToUpdate, System};

use super::{
    figures::{disk_of_size, plausible_celsius, round, unique_name},
    top::Top,
    traffic::{Link, Meter},
    watchdog::Watchdog,
};
use crate::{
    clock::Moment,
    settings::collect::{Options, Part},
};

pub struct Sampler {
    options: Options,
    system: Result<System, String>,
    has_cpu_baseline: bool,
    meter: Meter,
    disks: Watchdog<Result<Vec<Disk>, String>>,
}

impl Sampler {
    pub fn new(options: &Options) -> Self {
        Self {
            options: options.clone(),
            system: System::new().map_err(|error| error.to_string()),
            has_cpu_baseline: false,
            meter: Meter::default(),
            disks: Watchdog::new(Duration::from_millis(500)),
        }
    }

    pub fn sample(&mut self, now: Moment) -> Report {
        let options = &self.options;
        let mut report =
            Report { collected_at: Some(now.wall), uptime_seconds: System::uptime().ok(), ..Report::default() };
        report.cpu = options.gather(Part::Cpu, &mut report, || {
            let system = self.system.as_mut().map_err(|error| error.clone())?;
            Ok(cpu(system, std::mem::replace(&mut self.has_cpu_baseline, true)))
        });
        report.load = options.gather(Part::Load, &mut report, load);
        let read_memory = || self.system.as_mut().map(memory).map_err(|error| error.clone());
        (report.memory, report.swap) = options.gather(Part::Memory, &mut report, read_memory).unzip();
        report.disks = options.gather(Part::Disks, &mut report, || self.disks.call("the volumes", disks)?);
        let read_network = || Ok(self.meter.measure(links()?, now.steady_ms));
        (report.network, report.traffic) = options.gather(Part::Network, &mut report, read_network).unzip();
        report
    }
}

pub struct Scanner {
    options: Options,
    system: Result<System, String>,
    has_baseline: bool,
    sensors: Watchdog<Result<Vec<Temperature>, String>>,
}

impl Scanner {
    pub fn new(options: &Options) -> Self {
        let system = System::new().map_err(|error| error.to_string());
        Self { options: options.clone(), system, has_baseline: false, sensors: Watchdog::new(Duration::from_secs(2)) }
    }

    pub fn take_baseline(&mut self) {
        self.processes(&mut Report::default());
    }

    pub fn host_name(&self) -> Option<String> {
        self.options.host_name.clone().or_else(|| System::host_name().ok())
    }

    pub fn scan(&mut self) -> Report {
        let os = Os {
            family: Some(std::env::consts::OS.to_owned()),
            name: System::long_os_version().ok(),
            kernel: System::kernel_version().ok(),
            arch: Some(System::cpu_arch()),
        };
        let mut report = Report { host: self.host_name(), os: Some(os), ..Report::default() };
        report.temperatures =
            self.options.gather(Part::Temperatures, &mut report, || self.sensors.call("the sensors", temperatures)?);
        report.processes = self.processes(&mut report);
        report
    }

    fn processes(&mut self, report: &mut Report) -> Option<Processes> {
        self.options.gather(Part::Processes, report, || {
            let system = self.system.as_mut().map_err(|error| error.clone())?;
            let wanted = ProcessRefreshKind::nothing().with_cpu().with_memory();
            system.refresh_cpu_usage();
            system.refresh_processes_specifics(ProcessesToUpdate::All, true, wanted);
            let cores = system.cpus().len().max(1) as f32;
            let has_baseline = std::mem::replace(&mut self.has_baseline, true);
            let mut top = Top::default();
            for (pid, process) in system.processes() {
                top.add(&Process {
                    pid: Some(pid.as_u32()),
                    name: Some(process.name().to_string_lossy().into_owned()),
                    cpu_pct: share(process.cpu_usage() / cores).filter(|_| has_baseline),
                    memory_bytes: Some(process.memory()),
                });
            }
            Ok(top.finish(has_baseline))
        })
    }
}

fn cpu(system: &mut System, has_baseline: bool) -> Cpu {
    system.refresh_cpu_usage();
    Cpu {
        used_pct: share(system.global_cpu_usage()).filter(|_| has_baseline),
        cores: u32::try_from(system.cpus().len()).ok().filter(|&cores| cores > 0),
        model: system.cpus().first().map(|cpu| cpu.brand().trim().to_owned()).filter(|model| !model.is_empty()),
        ..Cpu::default()
    }
}

fn load() -> Result<Load, String> {
    let load = System::load_average().map_err(|error| error.to_string())?;
    let [one, five, fifteen] = [load.one, load.five, load.fifteen].map(|load| Some(round(load, 2)));
    Ok(Load { one, five, fifteen, of_host: None })
}

fn memory(system: &mut System) -> (Memory, Swap) {
    system.refresh_memory();
    let known = |bytes| Some(bytes).filter(|_| system.total_memory() > 0);
    let memory = Memory {
        total_bytes: known(system.total_memory()),
        used_bytes: known(system.used_memory()),
        available_bytes: known(system.available_memory()),
    };
    (memory, Swap { total_bytes: known(system.total_swap()), used_bytes: known(system.used_swap()) })
}

fn disks() -> Result<Vec<Disk>, String> {
    let wanted = DiskRefreshKind::nothing().with_storage();
    let volumes = Disks::new_with_refreshed_list_specifics(wanted).map_err(|error| error.to_string())?;
    // Read-only volumes here are disk images and sealed system snapshots, which always look full or repeat another.
    let writable = volumes.iter().filter(|volume| volume.total_space() > 0 && !volume.is_read_only());
    let described = writable.map(|volume| {
        let (total, available) = (volume.total_space(), volume.available_space());
        Disk {
            mount: Some(volume.mount_point().display().to_string()),
            device: Some(volume.name().to_string_lossy().into_owned()).filter(|name| !name.is_empty()),
            filesystem: Some(volume.file_system().to_string_lossy().into_owned()),
            read_only: Some(false),
            ..disk_of_size(total, total.saturating_sub(available), available)
        }
    });
    Ok(described.collect())
}

fn links() -> Result<Vec<Link>, String> {
    let networks = Networks::new_with_refreshed_list().map_err(|error| error.to_string())?;
    let links = networks.iter().map(|(name, data)| Link {
        name: name.to_string_lossy().into_owned(),
        up: None,
        is_card: false,
        is_relay: None,
        bytes: [data.total_received(), data.total_transmitted()],
    });
    Ok(links.collect())
}

fn temperatures() -> Result<Vec<Temperature>, String> {
    let mut found = Vec::<Temperature>::new();
    for component in Components::new_with_refreshed_list().map_err(|error| error.to_string())?.iter() {
        let plausible = |celsius: Option<f32>| plausible_celsius(celsius?.into());
        let Some(celsius) = plausible(component.temperature()) else { continue };
        let sensor = unique_name(component.label(), |name| found.iter().any(|it| it.sensor.as_deref() == Some(name)));
        let critical_celsius = plausible(component.critical());
        found.push(Temperature {
            sensor: Some(sensor),
            celsius: Some(celsius),
            critical_celsius,
            ..Temperature::default()
        });
    }
    Ok(found)
}

fn share(percent: f32) -> Option<f64> {
    percent.is_finite().then(|| round(f64::from(percent).clamp(0.0, 100.0), 2))
}
