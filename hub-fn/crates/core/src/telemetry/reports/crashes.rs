//! When each container has crashed in the last day, and when the hub heard of it. One report cannot show the pace of a
//! slow crash loop unless it lists the crashes itself.

use std::collections::BTreeMap;

use cairn_model::DAY;
use cairn_protocol::{
    Timestamp,
    report::{Container, Report},
};
use serde::{Deserialize, Serialize};

const MAX_CONTAINERS: usize = 256;
const MAX_NAME_BYTES: usize = 255;
const MAX_TIMES: usize = 4;

/// By the container's name.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Crashes(BTreeMap<String, Crashed>);

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Crashed {
    /// By the host's clock, oldest first.
    pub times: Vec<Timestamp>,
    /// When the last of them was first reported, by the hub's clock.
    pub heard_at: Timestamp,
}

impl Crashes {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn of(&self, name: &str) -> Option<&Crashed> {
        self.0.get(name)
    }

    /// `skew_seconds` is how far the host's clock is ahead of the hub's.
    pub fn note(&mut self, report: &Report, skew_seconds: Option<i64>, now: Timestamp) {
        let Some(containers) = &report.containers else { return };
        let (mut before, host_now) = (std::mem::take(&mut self.0), now.plus_seconds(skew_seconds.unwrap_or(0)));
        // One that stays down is no loop, and a host can have thousands of those.
        let is_live = |it: &&Container| matches!(it.state.as_deref(), Some("running" | "restarting"));
        for container in containers.iter().filter(is_live).chain(containers.iter().filter(|it| !is_live(it))) {
            let Some(name) = container.name.as_ref().filter(|name| name.len() <= MAX_NAME_BYTES) else { continue };
            let Some(known) = before.remove(name).or_else(|| is_live(&container).then(Crashed::default)) else {
                continue;
            };
            let mut times = times_of(container, &known.times);
            times.retain(|at| host_now.seconds_since(*at) < DAY);
            times.drain(..times.len().saturating_sub(MAX_TIMES));
            if let Some(last) = times.last().filter(|_| self.0.len() < MAX_CONTAINERS) {
                let heard_at = if known.times.contains(last) { known.heard_at.min(now) } else { now };
                self.0.insert(name.clone(), Crashed { times, heard_at });
            }
        }
    }
}

/// Where a report lists no crashes, each start by the restart policy stands for one.
fn times_of(container: &Container, known: &[Timestamp]) -> Vec<Timestamp> {
    match &container.ends {
        Some(ends) => ends.iter().filter(|end| end.is_crash()).filter_map(|end| end.at).collect(),
        None if container.restarts.is_none_or(|restarts| restarts == 0) => Vec::new(),
        None => known.iter().copied().chain(container.started_at.filter(|at| !known.contains(at))).collect(),
    }
}
