//! What a container uses, from two readings of the engine's counters.

use std::collections::BTreeMap;

use cairn_protocol::report::Container;
use serde::Deserialize;

use crate::collect::figures::{per_second, percent};

#[derive(Default, Deserialize)]
pub struct Stats {
    cpu_stats: Option<Cpu>,
    memory_stats: Option<Memory>,
    networks: Option<BTreeMap<String, Link>>,
    blkio_stats: Option<BlockIo>,
}

#[derive(Deserialize)]
struct Cpu {
    cpu_usage: Option<CpuUsage>,
    online_cpus: Option<u32>,
}

#[derive(Deserialize)]
struct CpuUsage {
    total_usage: Option<u64>,
}

#[derive(Deserialize)]
struct Memory {
    usage: Option<u64>,
    limit: Option<u64>,
    stats: Option<Cache>,
}

#[derive(Deserialize)]
struct Cache {
    /// cgroup v1 only, where `inactive_file` leaves out the cgroups below.
    total_inactive_file: Option<u64>,
    inactive_file: Option<u64>,
}

#[derive(Deserialize)]
struct Link {
    rx_bytes: Option<u64>,
    tx_bytes: Option<u64>,
}

#[derive(Deserialize)]
struct BlockIo {
    io_service_bytes_recursive: Option<Vec<Transfer>>,
}

#[derive(Deserialize)]
struct Transfer {
    op: Option<String>,
    value: Option<u64>,
}

#[derive(Clone, Copy, Default)]
pub struct Counters {
    at_ms: i64,
    cpu_ns: Option<u64>,
    /// Received, sent, read and written.
    bytes: [Option<u64>; 4],
}

impl Stats {
    /// Sets every figure, to unknown where need be, and returns what the next reading is compared with.
    pub fn update(&self, container: &mut Container, before: Counters, cores: Option<u32>, now_ms: i64) -> Counters {
        let now = self.counters(now_ms);
        let elapsed_ms = now_ms - before.at_ms;
        let growth = |now: Option<u64>, before: Option<u64>| now?.checked_sub(before?);

        // CPU use is measured against elapsed time, since Podman's `system_cpu_usage` does not mean what Docker's does.
        let cores = cores.or_else(|| self.cpu_stats.as_ref()?.online_cpus).unwrap_or(0);
        let capacity_ns = u64::try_from(elapsed_ms).unwrap_or(0).saturating_mul(u64::from(cores) * 1_000_000);
        container.cpu_pct = growth(now.cpu_ns, before.cpu_ns).and_then(|spent| percent(spent, capacity_ns));
        [
            container.rx_bytes_per_second,
            container.tx_bytes_per_second,
            container.read_bytes_per_second,
            container.write_bytes_per_second,
        ] = std::array::from_fn(|i| per_second(growth(now.bytes[i], before.bytes[i])?, elapsed_ms, 0));

        let memory = self.memory_stats.as_ref();
        container.memory_bytes = memory.and_then(Memory::without_cache);
        container.memory_limit_bytes = memory.and_then(|memory| memory.limit).filter(|limit| *limit > 0);
        now
    }

    fn counters(&self, at_ms: i64) -> Counters {
        let sum = |counts: &mut dyn Iterator<Item = u64>| counts.reduce(u64::saturating_add);
        let links = || self.networks.iter().flat_map(BTreeMap::values);
        let transfers = self.blkio_stats.as_ref().and_then(|io| io.io_service_bytes_recursive.as_ref());
        let transferred = |op: &str| {
            let is_wanted = |it: &&Transfer| it.op.as_ref().is_some_and(|its| its.eq_ignore_ascii_case(op));
            Some(sum(&mut transfers?.iter().filter(is_wanted).filter_map(|it| it.value)).unwrap_or(0))
        };
        Counters {
            at_ms,
            // The engine gives 0 when it does not know the CPU time.
            cpu_ns: self.cpu_stats.as_ref().and_then(|cpu| cpu.cpu_usage.as_ref()?.total_usage).filter(|ns| *ns > 0),
            bytes: [
                sum(&mut links().filter_map(|link| link.rx_bytes)),
                sum(&mut links().filter_map(|link| link.tx_bytes)),
                transferred("read"),
                transferred("write"),
            ],
        }
    }
}

impl Memory {
    /// The memory in use without the page cache, as `docker stats` shows it.
    fn without_cache(&self) -> Option<u64> {
        let usage = self.usage.filter(|usage| *usage > 0)?;
        let cache = self.stats.as_ref().and_then(|cache| cache.total_inactive_file.or(cache.inactive_file));
        Some(usage - cache.filter(|cache| *cache < usage).unwrap_or(0))
    }
}
