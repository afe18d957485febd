//! Reading the machine.
//!
//! A *sample* is the cheap readings, taken often. A *survey* is the costly ones, taken once a report. A collector that
//! fails costs only its own part, and leaves a note in `problems`.

mod figures;
#[cfg(feature = "manage")]
pub mod guest;
#[cfg(target_os = "linux")]
pub mod linux;
#[cfg(not(any(target_os = "linux", windows)))]
mod portable;
mod top;
mod traffic;
mod watchdog;
#[cfg(windows)]
mod windows;

use std::{path::PathBuf, thread, time::Duration};

use cairn_protocol::{
    limits,
    report::{Agent, Report},
};
#[cfg(target_os = "linux")]
pub use linux::{Sampler, Surveyor};
#[cfg(not(any(target_os = "linux", windows)))]
pub use portable::{Sampler, Surveyor};
#[cfg(windows)]
pub use windows::{Sampler, Surveyor};

use crate::{VERSION, clock::Moment};

/// Long enough for a CPU figure on every system, short enough to go unnoticed at start.
const WARM_UP: Duration = Duration::from_millis(250);
const MAX_PROBLEMS: usize = 32;

/// A collector that can be turned off. Its name is that of the report's field.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Part {
    Cpu,
    Load,
    Memory,
    Disks,
    DiskIo,
    Network,
    Temperatures,
    Processes,
    FailedUnits,
    Containers,
}

impl Part {
    pub const ALL: [Self; 10] = [
        Self::Cpu,
        Self::Load,
        Self::Memory,
        Self::Disks,
        Self::DiskIo,
        Self::Network,
        Self::Temperatures,
        Self::Processes,
        Self::FailedUnits,
        Self::Containers,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::Cpu => "cpu",
            Self::Load => "load",
            Self::Memory => "memory",
            Self::Disks => "disks",
            Self::DiskIo => "disk_io",
            Self::Network => "network",
            Self::Temperatures => "temperatures",
            Self::Processes => "processes",
            Self::FailedUnits => "failed_units",
            Self::Containers => "containers",
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Options {
    /// Where the host's `/` is.
    pub root: PathBuf,
    pub host_name: Option<String>,
    pub disabled: Vec<Part>,
    /// Unset, the usual places are tried.
    pub container_socket: Option<PathBuf>,
    /// The user's own, where a rootless engine has its socket.
    pub runtime_dir: Option<PathBuf>,
}

impl Default for Options {
    fn default() -> Self {
        Self { root: "/".into(), host_name: None, disabled: Vec::new(), container_socket: None, runtime_dir: None }
    }
}

impl Options {
    pub fn check_root(&self) -> Result<(), String> {
        if self.root == Self::default().root {
            Ok(())
        } else if !cfg!(target_os = "linux") {
            Err("root can be set only on Linux".into())
        } else if !self.root.join("proc").is_dir() {
            Err(format!("the root {} has no proc directory: mount the host's / there", self.root.display()))
        } else {
            Ok(())
        }
    }

    /// Runs one collector unless it is turned off, and notes its failure in the report.
    fn gather<T>(&self, part: Part, report: &mut Report, read: impl FnOnce() -> Result<T, String>) -> Option<T> {
        if self.disabled.contains(&part) {
            return None;
        }
        read().map_err(|message| report.note_problem(part.name(), message)).ok()
    }
}

pub struct Collectors {
    pub sampler: Sampler,
    pub surveyor: Surveyor,
}

impl Collectors {
    /// Takes a first reading and waits a moment, since a rate needs two.
    pub fn warmed_up(options: &Options) -> Result<Self, String> {
        options.check_root()?;
        let (mut sampler, mut surveyor) = (Sampler::new(options), Surveyor::new(options));
        surveyor.take_baseline();
        sampler.sample(Moment::now());
        thread::sleep(WARM_UP);
        Ok(Self { sampler, surveyor })
    }

    pub fn report(&mut self) -> Report {
        combine(self.sampler.sample(Moment::now()), self.surveyor.survey(), None)
    }
}

/// The whole state of the machine, within the hub's limits.
pub fn combine(sample: Report, survey: Report, identity: Option<String>) -> Report {
    let problems: Vec<_> =
        [sample.problems, survey.problems].into_iter().flatten().flatten().take(MAX_PROBLEMS).collect();
    let mut report = Report {
        host: survey.host,
        agent: Some(Agent { version: Some(VERSION.to_owned()), identity }),
        os: survey.os,
        temperatures: survey.temperatures,
        processes: survey.processes,
        failed_units: survey.failed_units,
        containers: survey.containers,
        problems: Some(problems).filter(|problems| !problems.is_empty()),
        ..sample
    };
    limits::trim(&mut report);
    report
}
