//! Memory and swap: the machine's, or the container's where the machine is one.

use cairn_protocol::report::{Memory, Swap};

use super::{Place, Root};

const MEMINFO: &str = "proc/meminfo";

/// The files at the top of the visible cgroup tree. They hold a limit only inside a container; the limit of the
/// agent's own service is further down, and is never read.
struct Cgroup {
    limit: &'static str,
    usage: &'static str,
    stat: &'static str,
    reclaimable: &'static str,
}

const CGROUPS: [Cgroup; 2] = [
    Cgroup {
        limit: "sys/fs/cgroup/memory.max",
        usage: "sys/fs/cgroup/memory.current",
        stat: "sys/fs/cgroup/memory.stat",
        reclaimable: "inactive_file",
    },
    Cgroup {
        limit: "sys/fs/cgroup/memory/memory.limit_in_bytes",
        usage: "sys/fs/cgroup/memory/memory.usage_in_bytes",
        stat: "sys/fs/cgroup/memory/memory.stat",
        reclaimable: "total_inactive_file",
    },
];

pub fn read(root: &Root, place: Place) -> Result<(Memory, Swap), String> {
    let meminfo = root.text(MEMINFO)?;
    let bytes = |key: &str| column(&meminfo, key, 1)?.checked_mul(1024);
    let total = bytes("MemTotal:").filter(|&total| total > 0).ok_or_else(|| root.unreadable(MEMINFO))?;
    let swap_total = bytes("SwapTotal:");
    let swap_used = swap_total.zip(bytes("SwapFree:")).and_then(|(total, free)| total.checked_sub(free));
    let swap = Swap { total_bytes: swap_total, used_bytes: swap_used };

    let without_limit = || (place == Place::Guest).then(|| of_cgroup(root, total)).flatten();
    if let Some(memory) = container_memory(root, total).or_else(without_limit) {
        return Ok((memory, container_swap(root, swap)));
    }
    let possible = |available: &u64| *available <= total;
    let available = bytes("MemAvailable:").filter(possible).or_else(|| estimate_available(bytes).filter(possible));
    // The ARC that a guest sees is its host's. So is one that is larger than the memory in use.
    let arc = if place.is_guest() { 0 } else { shrinkable_arc(root) };
    let used = available.map(|available| total - available).map(|used| used.checked_sub(arc).unwrap_or(used));
    Ok((memory_of(total, used), swap))
}

/// For kernels before 3.14. Shared memory is counted in `Cached` but cannot be dropped.
fn estimate_available(bytes: impl Fn(&str) -> Option<u64>) -> Option<u64> {
    let optional = |key| bytes(key).unwrap_or(0);
    let cache = bytes("Cached:")?.saturating_sub(optional("Shmem:"));
    [cache, optional("Buffers:"), optional("SReclaimable:")].into_iter().try_fold(bytes("MemFree:")?, u64::checked_add)
}

/// ZFS gives its cache back under pressure, down to `c_min`, but the kernel does not count it as available.
fn shrinkable_arc(root: &Root) -> u64 {
    let stats = root.text("proc/spl/kstat/zfs/arcstats").unwrap_or_default();
    column(&stats, "size", 2).unwrap_or(0).saturating_sub(column(&stats, "c_min", 2).unwrap_or(0))
}

fn container_memory(root: &Root, machine_total: u64) -> Option<Memory> {
    let limit_of = |cgroup: &Cgroup| root.value::<u64>(cgroup.limit).filter(|limit| (1..machine_total).contains(limit));
    let (cgroup, limit) = CGROUPS.iter().find_map(|cgroup| Some((cgroup, limit_of(cgroup)?)))?;
    (!is_view_of_service(root)).then(|| use_of(root, cgroup, limit))
}

/// What the cgroup at the top uses of `total`, whether or not it has a limit.
pub fn of_cgroup(root: &Root, total: u64) -> Option<Memory> {
    CGROUPS.iter().find(|cgroup| root.has(cgroup.usage)).map(|cgroup| use_of(root, cgroup, total))
}

/// Whether the visible cgroup tree is a service's private view. The first process's cgroup is then outside that tree.
pub fn is_view_of_service(root: &Root) -> bool {
    root.text("proc/1/cgroup").is_ok_and(|cgroups| cgroups.contains(":/.."))
}

fn use_of(root: &Root, cgroup: &Cgroup, limit: u64) -> Memory {
    let reclaimable = column(&root.text(cgroup.stat).unwrap_or_default(), cgroup.reclaimable, 1).unwrap_or(0);
    let used = root.value::<u64>(cgroup.usage).map(|usage| usage.checked_sub(reclaimable).unwrap_or(usage).min(limit));
    memory_of(limit, used)
}

fn container_swap(root: &Root, machine: Swap) -> Swap {
    let Some(used) = root.value::<u64>("sys/fs/cgroup/memory.swap.current") else { return machine };
    let limit = root.value("sys/fs/cgroup/memory.swap.max").unwrap_or(u64::MAX);
    Swap { total_bytes: machine.total_bytes.map(|total| total.min(limit)), used_bytes: Some(used) }
}

fn memory_of(total: u64, used: Option<u64>) -> Memory {
    Memory { total_bytes: Some(total), used_bytes: used, available_bytes: used.map(|used| total.saturating_sub(used)) }
}

/// A number from the row of a table that starts with `key`.
pub fn column(table: &str, key: &str, index: usize) -> Option<u64> {
    let row = table.lines().find(|row| row.strip_prefix(key).is_some_and(|rest| rest.starts_with([' ', '\t'])))?;
    row.split_whitespace().nth(index)?.parse().ok()
}
