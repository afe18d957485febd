//! Whether the machine is a system container, such as an LXC guest. Parts of its `/proc` then tell of its host.

use super::{Root, mounts, own_cgroup};

/// Tasks come and go between two readings.
const SPARE_TASKS: u64 = 20;

#[derive(Clone, Copy, PartialEq)]
pub enum Place {
    Machine,
    /// lxcfs makes its `meminfo` its own. It passes on the host's load unless told otherwise, and under cgroup v2 the
    /// host's CPU time.
    GuestWithLxcfs,
    Guest,
}

impl Place {
    pub fn of(root: &Root) -> Self {
        if mounts::has_lxcfs_over_proc(&root.bytes(mounts::table(root)).unwrap_or_default()) {
            Self::GuestWithLxcfs
        } else if root.has("run/systemd/container") && own_cgroup::is_below_top(root) {
            Self::Guest
        } else {
            Self::Machine
        }
    }

    pub fn is_guest(self) -> bool {
        self != Self::Machine
    }

    /// Whether a load that was taken over this many tasks takes in more than this machine's.
    pub fn sees_hosts_load(self, root: &Root, tasks: Option<u64>) -> bool {
        let processes = || root.names("proc").iter().filter(|name| name.parse::<u32>().is_ok()).count() as u64;
        let own = || {
            let counted = root.value("sys/fs/cgroup/pids.current");
            counted.or_else(|| root.value("sys/fs/cgroup/pids/pids.current")).unwrap_or_else(processes)
        };
        self.is_guest() && tasks.is_none_or(|tasks| (tasks - tasks / 10).saturating_sub(SPARE_TASKS) > own())
    }
}
