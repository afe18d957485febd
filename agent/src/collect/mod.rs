//! Reading the machine.
//!
//! A *sample* is the cheap readings, taken often. A *scan* is the costly ones, taken once for each report. A collector
//! that fails leaves out its own part, and adds a note to `problems`.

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

use std::{thread, time::Duration};

use cairn_protocol::report::{Agent, Report};
#[cfg(target_os = "linux")]
pub use linux::{Sampler, Scanner};
#[cfg(not(any(target_os = "linux", windows)))]
pub use portable::{Sampler, Scanner};
#[cfg(windows)]
pub use windows::{Sampler, Scanner};

use crate::{
    VERSION,
    clock::Moment,
    settings::collect::{Options, Part},
};

/// Long enough for a CPU figure on every system, short enough to go unnoticed at start.
const WARM_UP: Duration = Duration::from_millis(250);

impl Options {
    /// Runs one collector unless it is turned off, and notes its failure in the report.
    fn gather<T>(&self, part: Part, report: &mut Report, read: impl FnOnce() -> Result<T, String>) -> Option<T> {
        if self.disabled.contains(&part) {
            return None;
        }
        read().map_err(|message| report.note_problem(part.name(), message)).ok()
    }

    /// As `gather`, for a collector that can also fail in part. It adds a line to the list for what it leaves out.
    #[cfg(target_os = "linux")]
    fn gather_parts<T>(
        &self,
        part: Part,
        report: &mut Report,
        read: impl FnOnce(&mut Vec<String>) -> Result<T, String>,
    ) -> Option<T> {
        let mut faults = Vec::new();
        let gathered = self.gather(part, report, || read(&mut faults));
        faults.into_iter().for_each(|fault| report.note_problem(part.name(), fault));
        gathered
    }
}

pub struct Collectors {
    pub sampler: Sampler,
    pub scanner: Scanner,
}

impl Collectors {
    /// Takes a first reading and waits a moment, since a rate needs two.
    pub fn warmed_up(options: &Options) -> Result<Self, String> {
        Self::warmed_up_after(options, &|_| {})
    }

    /// Likewise, but `prepare` gets the scanner before its first reading.
    pub fn warmed_up_after(options: &Options, prepare: &dyn Fn(&Scanner)) -> Result<Self, String> {
        options.check_root()?;
        let (mut sampler, mut scanner) = (Sampler::new(options), Scanner::new(options));
        prepare(&scanner);
        scanner.take_baseline();
        sampler.sample(Moment::now());
        thread::sleep(WARM_UP);
        Ok(Self { sampler, scanner })
    }

    pub fn report(&mut self) -> Report {
        combine(self.sampler.sample(Moment::now()), self.scanner.scan(), None)
    }
}

/// The whole state of the machine, within the hub's limits.
pub fn combine(sample: Report, scan: Report, identity: Option<String>) -> Report {
    let problems: Vec<_> = [sample.problems, scan.problems].into_iter().flatten().flatten().collect();
    let mut report = Report {
        host: scan.host,
        agent: Some(Agent { version: Some(VERSION.to_owned()), identity }),
        os: scan.os,
        temperatures: scan.temperatures,
        processes: scan.processes,
        failed_units: scan.failed_units,
        recovered_units: scan.recovered_units,
        containers: scan.containers,
        container_logs: scan.container_logs,
        problems: Some(problems).filter(|problems| !problems.is_empty()),
        ..sample
    };
    report.cut_to_limits();
    report
}
