//! Linux, from `/proc` and `/sys` under a root that can be set.

mod containers;
mod cpu;
mod disk_io;
mod disks;
mod memory;
mod mounts;
mod network;
mod open_files;
mod own_cgroup;
mod place;
mod processes;
mod read_only;
mod root;
mod spindles;
mod system;
mod temperatures;
mod tool;
mod unit_recoveries;
mod units;
mod zfs;

use std::{sync::Arc, time::Duration};

use cairn_protocol::report::{Processes, Report, Temperature};
pub use containers::{Containers, LogConsent, Watch};
pub use disks::{Space, Statvfs};
pub use own_cgroup::OwnCgroup;

use self::{place::Place, root::Root, spindles::Spindles};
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
    place: Place,
    cpu: cpu::Meter,
    /// In a guest, the CPU time in `/proc/stat` may be its host's.
    cgroup: Option<OwnCgroup>,
    disks: disks::Gauge,
    disk_io: disk_io::Meter,
    links: network::Links,
    network: Meter,
}

impl Sampler {
    pub fn new(options: &Options) -> Self {
        Self::with_statvfs(options, Arc::new(disks::statvfs))
    }

    /// For fixtures: the size of a filesystem is the one thing here that is not in a file.
    pub fn with_statvfs(options: &Options, statvfs: Statvfs) -> Self {
        let root = Root::for_samples(&options.root);
        let place = Place::of(&root.afresh());
        Self {
            options: options.clone(),
            place,
            cpu: cpu::Meter::new(&root),
            cgroup: place.is_guest().then(|| OwnCgroup::new(&options.root)),
            disks: disks::Gauge::new(statvfs, place),
            disk_io: disk_io::Meter::default(),
            links: network::Links::default(),
            network: Meter::default(),
            root,
        }
    }

    pub fn sample(&mut self, now: Moment) -> Report {
        let (options, root) = (&self.options, &self.root);
        let mut report = Report { collected_at: Some(now.wall), ..Report::default() };
        report.uptime_seconds = system::uptime(root).map_err(|fault| report.note_problem("uptime_seconds", fault)).ok();
        report.cpu = options.gather(Part::Cpu, &mut report, || self.cpu.measure(root));
        if let Some(cgroup) = &mut self.cgroup {
            report.cpu = report.cpu.take().map(|cpu| cgroup.cpu(cpu, now.steady_ms));
        }
        report.load = options.gather(Part::Load, &mut report, || system::load(root, self.place));
        let read_memory = || memory::read(root, self.place);
        (report.memory, report.swap) = options.gather(Part::Memory, &mut report, read_memory).unzip();
        report.disk_io =
            options.gather_parts(Part::DiskIo, &mut report, |faults| self.disk_io.measure(root, now.steady_ms, faults));
        (report.network, report.traffic) = options
            .gather_parts(Part::Network, &mut report, |faults| {
                Ok(self.network.measure(self.links.read(root, faults)?, now.steady_ms))
            })
            .unzip();
        // Disks come last because they may block, and the counters above must be read at the time that they are dated.
        if let Some((disks, lack)) =
            options.gather_parts(Part::Disks, &mut report, |faults| self.disks.measure(root, now.steady_ms, faults))
        {
            report.disks = Some(disks);
            // The list itself is whole, so a disk that leaves it is still known to be gone.
            lack.into_iter().for_each(|lack| report.note_problem("disks.used_bytes", lack));
        }
        root.end_sample();
        report
    }
}

pub struct Scanner {
    options: Options,
    root: Root,
    processes: processes::Meter,
    sensors: Watchdog<(temperatures::Readings, Spindles)>,
    spindles: Spindles,
    systemd: units::Systemd,
    pub containers: Containers,
}

impl Scanner {
    pub fn new(options: &Options) -> Self {
        Self {
            options: options.clone(),
            root: Root::new(&options.root),
            processes: processes::Meter::default(),
            sensors: Watchdog::new(SENSOR_PATIENCE),
            spindles: Spindles::default(),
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
        report.temperatures = self.temperatures(&mut report);
        report.failed_units =
            self.options.gather(Part::FailedUnits, &mut report, || self.systemd.failed_units(&self.root)).flatten();
        report.recovered_units = report.failed_units.as_ref().map(|_| self.systemd.recoveries.recovered.clone());
        self.add_containers(&mut report);
        report
    }

    fn add_containers(&self, report: &mut Report) {
        if let Some((containers, faults)) =
            self.options.gather(Part::Containers, report, || self.containers.scan()).flatten()
        {
            (report.containers, report.container_logs) = (Some(containers), self.containers.logs());
            faults.into_iter().for_each(|fault| report.note_problem(Part::Containers.name(), fault));
        }
    }

    fn processes(&mut self, report: &mut Report) -> Option<Processes> {
        self.options.gather_parts(Part::Processes, report, |faults| self.processes.measure(&self.root, faults))
    }

    fn temperatures(&mut self, report: &mut Report) -> Option<Vec<Temperature>> {
        self.options.gather_parts(Part::Temperatures, report, |faults| {
            let (root, mut spindles) = (self.root.afresh(), self.spindles.clone());
            let read = move || (temperatures::read(&root, &mut spindles), spindles);
            let sensors;
            ((sensors, *faults), self.spindles) = self.sensors.call("the temperature sensors", read)?;
            Ok(sensors)
        })
    }
}
