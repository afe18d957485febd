//! Linux, from `/proc` and `/sys` under a root that can be set.

mod containers;
mod cpu;
mod disk_io;
mod disks;
mod memory;
mod mounts;
mod network;
mod open_files;
#[cfg(feature = "manage")]
mod own_cgroup;
mod processes;
mod root;
mod system;
mod temperatures;
mod units;

use std::{sync::Arc, time::Duration};

use cairn_protocol::report::{Processes, Report, Temperature};
pub use containers::Containers;
pub use disks::{Space, Statvfs};
#[cfg(feature = "manage")]
pub use own_cgroup::OwnCgroup;

use self::root::Root;
use super::{traffic::Meter, watchdog::Watchdog};
use crate::{
    clock::{Moment, steady_ms},
    settings::collect::{Options, Part},
};

const SENSOR_PATIENCE: Duration = Duration::from_secs(2);
const ENGINE_PATIENCE: Duration = Duration::from_secs(2);

pub struct Sampler {
    options: Options,
    root: Root,
    cpu: cpu::Meter,
    disks: disks::Gauge,
    disk_io: disk_io::Meter,
    network: Meter,
}

impl Sampler {
    pub fn new(options: &Options) -> Self {
        Self::with_statvfs(options, Arc::new(disks::statvfs))
    }

    /// For fixtures: the size of a filesystem is the one thing here that is not in a file.
    pub fn with_statvfs(options: &Options, statvfs: Statvfs) -> Self {
        let root = Root::for_samples(&options.root);
        Self {
            options: options.clone(),
            cpu: cpu::Meter::new(&root),
            disks: disks::Gauge::new(statvfs),
            disk_io: disk_io::Meter::default(),
            network: Meter::default(),
            root,
        }
    }

    pub fn sample(&mut self, now: Moment) -> Report {
        let (options, root) = (&self.options, &self.root);
        let mut report = Report { collected_at: Some(now.wall), ..Report::default() };
        report.uptime_seconds = system::uptime(root).map_err(|fault| report.note_problem("uptime_seconds", fault)).ok();
        report.cpu = options.gather(Part::Cpu, &mut report, || self.cpu.measure(root));
        report.load = options.gather(Part::Load, &mut report, || system::load(root));
        (report.memory, report.swap) = options.gather(Part::Memory, &mut report, || memory::read(root)).unzip();
        report.disk_io = options.gather(Part::DiskIo, &mut report, || self.disk_io.measure(root, now.steady_ms));
        let read_network = || Ok(self.network.measure(network::links(root)?, now.steady_ms));
        (report.network, report.traffic) = options.gather(Part::Network, &mut report, read_network).unzip();
        // Disks come last because they may block, and the counters above must be read at the time that they are dated.
        if let Some((disks, faults)) = options.gather(Part::Disks, &mut report, || self.disks.measure(root)) {
            report.disks = Some(disks);
            faults.into_iter().for_each(|fault| report.note_problem(Part::Disks.name(), fault));
        }
        root.end_sample();
        report
    }
}

pub struct Scanner {
    options: Options,
    root: Root,
    processes: processes::Meter,
    sensors: Watchdog<Vec<Temperature>>,
    systemd: units::Systemd,
    containers: Containers,
}

impl Scanner {
    pub fn new(options: &Options) -> Self {
        Self {
            options: options.clone(),
            root: Root::new(&options.root),
            processes: processes::Meter::default(),
            sensors: Watchdog::new(SENSOR_PATIENCE),
            systemd: units::Systemd::default(),
            containers: Containers::new(options, ENGINE_PATIENCE, Arc::new(steady_ms)),
        }
    }

    pub fn take_baseline(&mut self) {
        self.processes(&mut Report::default());
        self.add_containers(&mut Report::default());
    }

    pub fn host_name(&self) -> Option<String> {
        Some(self.options.host_name.clone().unwrap_or_else(|| system::host_name(&self.root)))
    }

    pub fn scan(&mut self) -> Report {
        let mut report = Report { host: self.host_name(), os: Some(system::os(&self.root)), ..Report::default() };
        report.processes = self.processes(&mut report);
        let root = Root::new(&self.options.root);
        let read_sensors = || self.sensors.call("the temperature sensors", move || temperatures::read(&root));
        report.temperatures = self.options.gather(Part::Temperatures, &mut report, read_sensors);
        report.failed_units =
            self.options.gather(Part::FailedUnits, &mut report, || self.systemd.failed_units(&self.root)).flatten();
        self.add_containers(&mut report);
        report
    }

    fn add_containers(&self, report: &mut Report) {
        if let Some((containers, faults)) =
            self.options.gather(Part::Containers, report, || self.containers.scan()).flatten()
        {
            report.containers = Some(containers);
            faults.into_iter().for_each(|fault| report.note_problem(Part::Containers.name(), fault));
        }
    }

    fn processes(&mut self, report: &mut Report) -> Option<Processes> {
        self.options.gather(Part::Processes, report, || self.processes.measure(&self.root))
    }
}
