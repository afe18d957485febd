//! One simulated machine: what it is made of, and what goes wrong with it.

use std::ops::Range;

use cairn_model::DAY;
use cairn_protocol::{Timestamp, delivery::Sample, report::Report, series::values_of};

use super::{gauges, inventory, noise::Noise, storage};

pub const GIB: u64 = 1 << 30;

#[derive(Clone)]
pub struct Machine {
    pub(super) name: String,
    pub(super) customer: &'static str,
    pub(super) tags: &'static [&'static str],
    pub(super) guest_of: Option<&'static str>,
    pub(super) platform: &'static Platform,
    pub(super) cores: u32,
    pub(super) memory_gib: u64,
    /// Its CPU on an ordinary afternoon.
    pub(super) busy_pct: f64,
    /// The mount, the size in GiB and how full it is.
    pub(super) disks: &'static [(&'static str, u64, f64)],
    pub(super) interfaces: &'static [&'static str],
    pub(super) sensors: &'static [&'static str],
    /// The busiest first.
    pub(super) programs: &'static [&'static str],
    /// The name and the image.
    pub(super) containers: &'static [(&'static str, &'static str)],
    /// The name, the kind and the state.
    pub(super) guests: &'static [(&'static str, &'static str, &'static str)],
    /// The moment that its age and its episodes are counted from.
    pub(super) origin: Timestamp,
    pub(super) age_seconds: i64,
    /// Each with its seconds from the origin, which are negative in the past.
    pub(super) episodes: Vec<(Episode, Range<i64>)>,
}

pub struct Platform {
    pub family: &'static str,
    pub name: &'static str,
    pub kernel: &'static str,
    pub arch: &'static str,
    pub cpu_model: &'static str,
    pub filesystem: &'static str,
    pub devices: [&'static str; 3],
}

#[derive(Clone, Copy, PartialEq)]
pub enum Episode {
    /// It neither samples nor reports.
    Off,
    CpuPinned,
    MemoryLeak,
    UnitFailed,
    ContainerUnhealthy,
    TunnelDown,
    DriveUnplugged,
    RestoreTestFailed,
}

impl Machine {
    /// Its whole state, as an agent that samples every 15 s would report it.
    pub fn report(&self, at: Timestamp) -> Report {
        let mut report = inventory::complete(self, gauges::read(self, at, 15), at);
        storage::add_to(&mut report, self, at);
        report
    }

    pub fn sample(&self, seq: u64, at: Timestamp, seconds_since_last: i64) -> Sample {
        Sample { seq, at, values: values_of(&gauges::read(self, at, seconds_since_last)) }
    }

    pub(super) fn id(&self) -> String {
        if self.customer == "default" { self.name.clone() } else { format!("{}~{}", self.customer, self.name) }
    }

    pub(super) fn is(&self, episode: Episode, at: Timestamp) -> bool {
        self.episodes.iter().any(|(it, span)| *it == episode && span.contains(&at.seconds_since(self.origin)))
    }

    pub(super) fn is_linux(&self) -> bool {
        self.platform.family == "linux"
    }

    pub(super) fn uptime_seconds(&self, at: Timestamp) -> i64 {
        let at_origin = self.age_seconds + (self.noise().nth(0).unit() * (90 * DAY) as f64) as i64;
        (at_origin + at.seconds_since(self.origin)).max(0)
    }

    pub(super) fn noise(&self) -> Noise {
        Noise::SEED.of(&self.name)
    }
}
