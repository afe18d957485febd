//! A guest's own CPU and memory. In a container, `/proc` tells of the host's.

use std::thread;

use cairn_protocol::report::{Cpu, Memory};

use super::{Sampler, WARM_UP};
use crate::{
    clock::Moment,
    settings::collect::{Options, Part},
};

pub struct Gauge {
    sampler: Sampler,
    #[cfg(target_os = "linux")]
    cgroup: super::linux::OwnCgroup,
}

impl Gauge {
    pub fn warmed_up(options: &Options) -> Result<Self, String> {
        options.check_root()?;
        let mut options = options.clone();
        options.disabled.extend([Part::Load, Part::Disks, Part::DiskIo, Part::Network]);
        let mut gauge = Self {
            sampler: Sampler::new(&options),
            #[cfg(target_os = "linux")]
            cgroup: super::linux::OwnCgroup::new(&options.root),
        };
        gauge.read();
        thread::sleep(WARM_UP);
        Ok(gauge)
    }

    /// The CPU figure covers the time since the last reading.
    pub fn read(&mut self) -> (Option<Cpu>, Option<Memory>) {
        let now = Moment::now();
        let machine = self.sampler.sample(now);
        let (cpu, memory) = (machine.cpu, machine.memory);
        #[cfg(target_os = "linux")]
        let (cpu, memory) = (cpu.map(|it| self.cgroup.cpu(it, now.steady_ms)), memory.map(|it| self.cgroup.memory(it)));
        (cpu, memory)
    }
}
