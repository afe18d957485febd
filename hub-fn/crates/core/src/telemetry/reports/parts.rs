//! Merges a host's full reports with its containers-only reports, so that neither erases the other.

use cairn_protocol::{
    Timestamp,
    report::{Problem, Report},
};
use serde::{Deserialize, Serialize};

use super::head::Latest;

pub const CONTAINERS: &str = "containers";

/// How much of the host a report covers.
#[derive(Clone, Copy, PartialEq)]
pub enum Extent {
    Host,
    ContainersAlone,
}

/// When each part came, for a host whose containers are reported apart from the rest.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct PartTimes {
    machine_at: Option<Timestamp>,
    containers_at: Timestamp,
}

impl Latest {
    /// The merged report, or `None` if the new one stands alone. The other part is kept for only `keep_seconds` after
    /// it came, so a reporter that has stopped does not look alive because the other goes on.
    pub(super) fn join(&mut self, came: &Report, extent: Extent, keep_seconds: i64, now: Timestamp) -> Option<Report> {
        let is_fresh = |at: Timestamp| now.seconds_since(at).abs() <= keep_seconds;
        match extent {
            Extent::Host => {
                let part_times = self
                    .part_times
                    .take()
                    .filter(|part_times| came.containers.is_none() && is_fresh(part_times.containers_at))?;
                self.part_times = Some(PartTimes { machine_at: Some(now), ..part_times });
                Some(with_containers_of(self.report()?, came.clone()))
            }
            Extent::ContainersAlone => {
                let machine_at = self
                    .part_times
                    .map_or(self.report_at, |part_times| part_times.machine_at)
                    .filter(|at| is_fresh(*at));
                self.part_times = Some(PartTimes { machine_at, containers_at: now });
                let machine = machine_at.and_then(|_| self.report())?;
                let collected_at = came.collected_at.or(machine.collected_at);
                Some(with_containers_of(came.clone(), Report { collected_at, ..machine }))
            }
        }
    }
}

fn with_containers_of(source: Report, machine: Report) -> Report {
    let is_of_containers = |problem: &Problem| problem.part.as_deref() == Some(CONTAINERS);
    let of_machine = machine.problems.into_iter().flatten().filter(|problem| !is_of_containers(problem));
    let problems: Vec<_> = of_machine.chain(source.problems.into_iter().flatten().filter(is_of_containers)).collect();
    Report { containers: source.containers, problems: Some(problems).filter(|list| !list.is_empty()), ..machine }
}
