use std::{
    fs,
    os::unix::fs::{PermissionsExt, symlink},
    process::Command,
    sync::{
        Arc, RwLock,
        atomic::{AtomicUsize, Ordering},
    },
};

use cairn_agent::collect::linux::Space;
use cairn_fakes::fixture::{Fixture, at, problems};
use cairn_protocol::report::{Disk, Report};

const GB: u64 = 1_000_000_000;

/// Each mount is `device-number root point type source`.
fn host_with(mounts: &[&str]) -> Fixture {
    let line = |mount: &&str| {
        let words: Vec<_> = mount.split(' ').collect();
        format!("30 1 {} ro,relatime shared:1 - {} rw\n", words[..3].join(" "), words[3..].join(" "))
    };
    let host = Fixture::default();
    host.write("proc/self/mountinfo", mounts.iter().map(line).collect::<String>());
    host
}

fn space(total_gb: u64, free_gb: u64) -> Space {
    Space { block_bytes: GB, blocks: total_gb, blocks_free: free_gb, blocks_available: free_gb, ..Space::default() }
}

fn disks(host: &Fixture, space_of: fn(&str) -> Space) -> Vec<Disk> {
    host.sampler_with(space_of).sample(at(0)).disks.unwrap()
}

fn mount_points(disks: &[Disk]) -> Vec<&str> {
    disks.iter().map(|disk| disk.mount.as_deref().unwrap()).collect()
}

#[test]
fn seven_bind_mounts_are_one_disk() {
    let mut mounts: Vec<_> = (1..=7).map(|n| format!("8:1 /share/{n} /b{n} ext4 /dev/sda1")).collect();
    mounts.push("8:1 / /srv/data ext4 /dev/sda1".into());
    let found = disks(&host_with(&mounts.iter().map(String::as_str).collect::<Vec<_>>()), |_| space(468, 68));
    assert_eq!(mount_points(&found), ["/srv/data"]);
    assert_eq!((found[0].total_bytes, found[0].read_only), (Some(468 * GB), Some(false)));
}

#[test]
fn subvolumes_are_one_disk_and_two_equal_disks_are_two() {
    let host = host_with(&[
        "0:31 /@home /home btrfs /dev/sda2",
        "0:30 /@ / btrfs /dev/sda2",
        "8:17 / /a ext4 /dev/sdb1",
        "8:33 / /b ext4 /dev/sdc1",
    ]);
    assert_eq!(mount_points(&disks(&host, |_| space(468, 68))), ["/", "/a", "/b"]);
}

#[test]
fn datasets_add_up_to_their_pool() {
    let host = host_with(&[
        "0:40 / /tank zfs tank",
        "0:41 / /tank/media zfs tank/media",
        "0:41 /films /var/films zfs tank/media",
        "0:42 / /tank/quota zfs tank/quota",
        "0:43 / /tank/media/.zfs/snapshot/a zfs tank/media@a",
        "0:44 / /vault zfs vault",
    ]);
    let found = disks(&host, |mount| match mount {
        "/tank" => space(601, 600),
        "/tank/quota" => space(100, 1),
        _ => space(900, 600),
    });
    assert_eq!(mount_points(&found), ["/tank", "/tank/quota", "/vault"]);
    assert_eq!((found[1].device.as_deref(), found[1].used_pct), (Some("tank/quota"), Some(99.0)));
    assert_eq!((found[0].total_bytes, found[0].used_bytes), (Some(1000 * GB), Some(400 * GB)));
    assert_eq!((found[0].device.as_deref(), found[0].used_pct), (Some("tank"), Some(40.0)));
}

#[test]
fn images_memory_and_hidden_mounts_are_ignored() {
    let host = host_with(&[
        "0:50 / / overlay overlay",
        "7:0 / /snap/core/1 squashfs /dev/loop0",
        "11:0 / /media/cd iso9660 /dev/sr0",
        "0:51 / /var/lib/docker/overlay2/x/merged overlay overlay",
        "8:1 /containers/x/hosts /etc/hosts ext4 /dev/sda1",
        "8:2 / /covered ext4 /dev/sda2",
        "0:52 / /covered tmpfs tmpfs",
        "8:3 / /sysroot xfs /dev/sda3",
    ]);
    assert_eq!(mount_points(&disks(&host, |_| space(1, 0))), ["/", "/sysroot"]);
}

#[test]
fn reserved_blocks_do_not_hide_a_full_disk() {
    let full = |_: &str| Space { blocks_available: 0, inodes: 100, inodes_free: 60, ..space(1000, 50) };
    let disk = &disks(&host_with(&["8:1 / / ext4 /dev/sda1"]), full)[0];
    assert_eq!((disk.used_pct, disk.used_bytes, disk.available_bytes), (Some(100.0), Some(950 * GB), Some(0)));
    assert_eq!((disk.inodes_total, disk.inodes_used), (Some(100), Some(40)));
}

#[test]
fn an_odd_line_or_name_costs_only_itself() {
    let host = Fixture::default();
    let lines: [&[u8]; 4] = [
        br"1 1 8:1 / /mnt/a\040b rw - ext4 /dev/sda1 ro,errors=remount-ro",
        b"nonsense",
        b"2 1 8:2 / /mnt/caf\xe9\\9 rw - ext4  rw",
        b"3 1 0:9 / /mnt/ftp rw - fuse curlftpfs#ftp://me:hunter2@files.test/ rw",
    ];
    host.write("proc/self/mountinfo", lines.join(&b'\n'));
    let found = disks(&host, |mount| if mount == "/mnt/a b" { space(5, 1) } else { space(9, 1) });
    assert_eq!(mount_points(&found), ["/mnt/a b", "/mnt/caf\u{fffd}\\9", "/mnt/ftp"]);
    assert_eq!((found[0].total_bytes, found[0].read_only), (Some(5 * GB), Some(true)));
    assert_eq!(found[2].device.as_deref(), Some("curlftpfs#ftp://files.test/"));
}

#[test]
fn from_a_container_the_hosts_mounts_are_read() {
    let host = host_with(&["0:50 / / overlay overlay"]);
    host.write("proc/1/mountinfo", "1 1 8:1 / /data rw - ext4 /dev/sda1 rw\n");
    assert_eq!(mount_points(&disks(&host, |_| space(2, 1))), ["/data"]);
}

#[test]
fn a_dead_mount_costs_one_thread_and_only_its_own_entry() {
    let host = host_with(&["8:1 / / ext4 /dev/sda1", "0:60 / /nas nfs4 nas:/export"]);
    let (server, calls) = (Arc::new(RwLock::new(())), Arc::new(AtomicUsize::new(0)));
    let outage = server.write().unwrap();
    let (its_server, its_calls) = (Arc::clone(&server), Arc::clone(&calls));
    let mut sampler = host.sampler_with(move |mount| {
        if mount == "/nas" {
            its_calls.fetch_add(1, Ordering::SeqCst);
            drop(its_server.read());
        }
        space(2, 1)
    });
    for round in 0..20 {
        let report = sampler.sample(at(round));
        assert_eq!(problems(&report, "disks"), ["no answer from /nas"]);
        assert_eq!(mount_points(&report.disks.unwrap()), ["/"]);
    }
    assert_eq!(calls.load(Ordering::SeqCst), 1);

    drop(outage);
    let is_back = |report: Report| mount_points(&report.disks.unwrap()) == ["/", "/nas"];
    assert!((20..100_000).any(|round| is_back(sampler.sample(at(round)))));
}

#[test]
fn io_is_listed_once_for_each_whole_disk() {
    let table = |n: u64| -> String {
        let names = ["sda", "sda1", "nvme0n1", "nvme0n1p2", "nvme0n10", "dm-0", "md0", "loop3"];
        names.map(|name| format!("8 0 {name} {} 0 {} 0 {n} 0 {} 0 0 {} 0\n", n * 5, n * 20, n * 40, n * 25)).concat()
    };
    let [first, second, reset] = Fixture::default().samples("proc/diskstats", [100, 200, 1].map(table));
    let second = second.disk_io.unwrap();
    let devices: Vec<_> = second.iter().map(|io| io.device.as_deref().unwrap()).collect();
    assert_eq!(devices, ["sda", "nvme0n1", "nvme0n10"]);
    let expected = serde_json::json!({
        "device": "sda", "read_bytes_per_second": 102_400.0, "write_bytes_per_second": 204_800.0,
        "reads_per_second": 50.0, "writes_per_second": 10.0, "busy_pct": 25.0,
    });
    assert_eq!(serde_json::json!(second[0]), expected);
    for unknown in [first, reset] {
        assert_eq!(serde_json::json!(unknown.disk_io.unwrap()[0]), serde_json::json!({"device": "sda"}));
    }
}

#[test]
fn sysfs_says_what_is_a_disk_whatever_its_name() {
    let host = Fixture::default();
    let root = host.options().root;
    host.write("sys/block/mdisk0/device/model", "x").write("sys/block/cciss!c0d0/device/model", "x");
    host.write("sys/block/emcpowera/slaves/sdq", "").write("sys/class/block/xvda1/partition", "1");
    host.write("sys/devices/virtual/block/cache0/size", "1");
    symlink("../devices/virtual/block/cache0", root.join("sys/block/cache0")).unwrap();
    let names = ["mdisk0", "cciss/c0d0", "emcpowera", "xvda1", "cache0"];
    let table = names.map(|name| format!("250 0 {name} 1 0 1 0 1 0 1 0 0 1 0\n")).concat() + "8 0 sda 1 2\n";
    for report in host.samples("proc/diskstats", [&table; 2]) {
        assert_eq!(problems(&report, "disk_io").len(), 1);
        let devices = Vec::from_iter(report.disk_io.unwrap().into_iter().map(|io| io.device.unwrap()));
        assert_eq!(devices, ["mdisk0", "cciss/c0d0"]);
    }
}

#[test]
fn a_mounted_file_is_no_volume_and_a_line_that_is_skipped_is_told() {
    let host =
        host_with(&["8:1 /a/key /k ext4 /dev/sda1", "8:1 /a/db /srv/db ext4 /dev/sda1", "8:2 /b /f xfs /dev/sda2"]);
    host.write("k", "").write("f", "").write("srv/db/table", "");
    assert_eq!(mount_points(&disks(&host, |_| space(2, 1))), ["/srv/db"]);
    let [report] = host.samples("proc/self/mountinfo", ["77 1 8:1 / /cut\n"]);
    assert!(problems(&report, "disks")[0].ends_with("mountinfo that begins with 77"));
}

/// `zfs` is a stand-in, which prints what `zfs list -H -p` does.
#[test]
fn a_pool_of_zvols_is_measured_by_zfs_or_said_not_to_be() {
    let host = host_with(&[]);
    let root = host.options().root;
    let with_zfs = |script: &str, state: &str| -> Report {
        host.write("bin/zfs", format!("#!/bin/sh\n{script}\n")).write("proc/spl/kstat/zfs/tank/state", state);
        fs::set_permissions(root.join("bin/zfs"), fs::Permissions::from_mode(0o755)).unwrap();
        let mut agent = Command::new(env!("CARGO_BIN_EXE_cairn-agent"));
        let output = agent.env_clear().env("PATH", root.join("bin")).args(["collect", "--root"]).arg(&root).output();
        serde_json::from_slice(&output.unwrap().stdout).unwrap()
    };
    let full = r#"[ "$*" = "list -H -p -o name,used,available,quota tank" ] && printf 'tank\t950\t50\t0\n'"#;
    let pool = with_zfs(full, "ONLINE\n").disks.unwrap().remove(0);
    assert_eq!((pool.mount.as_deref(), pool.used_pct, pool.has_failed()), (Some("tank"), Some(95.0), false));
    assert!(with_zfs(full, "SUSPENDED\n").disks.unwrap()[0].has_failed());
    let refused = with_zfs("exit 1", "ONLINE\n");
    let expected = "the use of tank may leave out zvols and snapshots: zfs list: exit status: 1";
    assert_eq!(problems(&refused, "disks.used_bytes"), [expected]);
}
