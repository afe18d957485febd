use cairn_fakes::fixture::{Fixture, GIB, at};
use cairn_protocol::report::Memory;

fn machine(fields_in_gib: &[(&str, u64)]) -> Fixture {
    let lines: String = fields_in_gib.iter().map(|(key, gib)| format!("{key}:  {} kB\n", gib << 20)).collect();
    let fixture = Fixture::default();
    fixture.write("proc/meminfo", lines);
    fixture
}

fn memory(fixture: &Fixture) -> Memory {
    fixture.sampler().sample(at(0)).memory.unwrap()
}

#[test]
fn a_limited_guest_shows_its_own_memory() {
    let versions = [
        ["memory.max", "memory.current", "memory.stat"],
        ["memory/memory.limit_in_bytes", "memory/memory.usage_in_bytes", "memory/memory.stat"],
    ];
    for [limit, usage, stat] in versions.map(|files| files.map(|file| format!("sys/fs/cgroup/{file}"))) {
        let guest = machine(&[("MemTotal", 64), ("MemAvailable", 10)]);
        guest.write("proc/1/cgroup", "0::/init.scope\n").write(&limit, format!("{}\n", 4 * GIB));
        guest.write(&usage, format!("{}\n", GIB * 14 / 10 + GIB));
        guest.write(&stat, format!("anon 1\ninactive_file {GIB}\ntotal_inactive_file {GIB}\n"));
        let memory = memory(&guest);
        assert_eq!((memory.total_bytes, memory.used_pct()), (Some(4 * GIB), Some(35.0)), "{limit}");
    }
}

#[test]
fn the_agents_own_limit_is_not_the_machines() {
    let host = machine(&[("MemTotal", 8), ("MemAvailable", 6)]);
    host.write("proc/self/cgroup", "0::/system.slice/cairn-agent.service\n");
    host.write("sys/fs/cgroup/system.slice/cairn-agent.service/memory.max", "33554432\n");
    assert_eq!(memory(&host).total_bytes, Some(8 * GIB));

    // The same service under ProtectControlGroups=private.
    host.write("proc/1/cgroup", "0::/../../init.scope\n").write("sys/fs/cgroup/memory.max", "33554432\n");
    assert_eq!(memory(&host).total_bytes, Some(8 * GIB));
}

#[test]
fn no_limit_in_either_spelling_leaves_the_machines_total() {
    let host = machine(&[("MemTotal", 8), ("MemAvailable", 6)]);
    host.write("sys/fs/cgroup/memory.max", "max\n");
    host.write("sys/fs/cgroup/memory/memory.limit_in_bytes", "9223372036854771712\n");
    assert_eq!((memory(&host).total_bytes, memory(&host).used_bytes), (Some(8 * GIB), Some(2 * GIB)));
}

#[test]
fn the_zfs_cache_is_not_in_use() {
    let host = machine(&[("MemTotal", 32), ("MemAvailable", 2)]);
    let stats = format!("name type data\nhdr_size 4 7\nc_min 4 {GIB}\nsize 4 {}\n", 16 * GIB);
    host.write("proc/spl/kstat/zfs/arcstats", stats);
    assert_eq!((memory(&host).used_bytes, memory(&host).available_bytes), (Some(15 * GIB), Some(17 * GIB)));
}

#[test]
fn odd_and_old_kernels_give_a_sane_figure_or_none() {
    let used = |fields: &[_]| memory(&machine(fields)).used_bytes;
    assert_eq!(used(&[("MemTotal", 8), ("MemFree", 1), ("Buffers", 1), ("Cached", 3), ("Shmem", 1)]), Some(4 * GIB));
    assert_eq!(used(&[("MemTotal", 8), ("MemFree", 2), ("Cached", 1), ("Shmem", 3)]), Some(6 * GIB));
    assert_eq!(used(&[("MemTotal", 8), ("MemAvailable", 60), ("MemFree", 2), ("Cached", 1)]), Some(5 * GIB));
    assert_eq!(used(&[("MemTotal", 8), ("MemFree", 7), ("Cached", 7)]), None);
    assert_eq!(used(&[("MemTotal", 8)]), None);
}

#[test]
fn swap_in_use_is_what_is_not_free() {
    let swap = |free| machine(&[("MemTotal", 8), ("SwapTotal", 4), ("SwapFree", free)]).sampler().sample(at(0)).swap;
    assert_eq!(swap(3).unwrap().used_bytes, Some(GIB));
    assert_eq!(swap(5).unwrap().used_bytes, None);
}
