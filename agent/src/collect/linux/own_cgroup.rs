//! What the container that this runs in uses, from the top of the cgroup tree that it sees.

use std::path::Path;

use cairn_protocol::report::{Cpu, Memory};

use super::{Root, memory};
use crate::collect::figures::percent;

pub struct OwnCgroup {
    /// `None` on a whole machine, real or virtual, whose own figures are right.
    root: Option<Root>,
    /// The time of the last reading, and the microseconds of CPU used by then.
    previous: Option<(i64, u64)>,
}

impl OwnCgroup {
    pub fn new(root: &Path) -> Self {
        let root = Root::new(root);
        Self { root: is_below_top(&root).then_some(root), previous: None }
    }

    /// CPU use as a share of the container's limit, or of the whole machine if it has none.
    pub fn cpu(&mut self, machine: Cpu, steady_ms: i64) -> Cpu {
        let Some(root) = &self.root else { return machine };
        let used = memory::column(&root.text("sys/fs/cgroup/cpu.stat").unwrap_or_default(), "usage_usec", 1)
            .or_else(|| Some(root.value::<u64>("sys/fs/cgroup/cpuacct/cpuacct.usage")? / 1000));
        let whole = u64::from(machine.cores.unwrap_or(1)) * 1000;
        let millicores = limit_in_millicores(root).map_or(whole, |limit| limit.min(whole));
        let before = std::mem::replace(&mut self.previous, used.map(|used| (steady_ms, used)));
        let used_pct = before.zip(used).and_then(|((then, before), used)| {
            percent(used.checked_sub(before)?, u64::try_from(steady_ms - then).ok()?.saturating_mul(millicores))
        });
        Cpu { used_pct, cores: Some(millicores.div_ceil(1000) as u32), model: machine.model, ..Cpu::default() }
    }

    /// The container's own memory. Without a limit, the machine's collector would count what the whole host uses.
    pub fn memory(&self, machine: Memory) -> Memory {
        self.root.as_ref().and_then(|root| memory::of_cgroup(root, machine.total_bytes?)).unwrap_or(machine)
    }
}

/// Whether the top of the visible cgroup tree is a container's.
pub fn is_below_top(root: &Root) -> bool {
    // The host's root cgroup has no `memory.current` in version 2, and is the only one with a `release_agent` in
    // version 1.
    let is_below = root.has("sys/fs/cgroup/memory.current")
        || (root.has("sys/fs/cgroup/memory/tasks") && !root.has("sys/fs/cgroup/memory/release_agent"));
    is_below && !memory::is_view_of_service(root)
}

fn limit_in_millicores(root: &Root) -> Option<u64> {
    let (quota, period): (u64, u64) = match root.text("sys/fs/cgroup/cpu.max") {
        Ok(both) => {
            let (quota, period) = both.trim().split_once(' ')?;
            (quota.parse().ok()?, period.parse().ok()?)
        }
        Err(_) => {
            (root.value("sys/fs/cgroup/cpu/cpu.cfs_quota_us")?, root.value("sys/fs/cgroup/cpu/cpu.cfs_period_us")?)
        }
    };
    quota.saturating_mul(1000).checked_div(period)
}
