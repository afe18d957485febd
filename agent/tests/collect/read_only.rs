use std::process::Command;

use cairn_agent::collect::linux::Space;
use cairn_fakes::fixture::{Fixture, at};
use cairn_protocol::report::{Disk, Report};

fn state(disk: &Disk) -> (bool, Option<&str>) {
    (disk.read_only.unwrap(), disk.read_only_cause.as_deref())
}

/// `/data`, with these options of the mount and of the filesystem.
fn data(host: &Fixture, of_mount: &str, of_filesystem: &str) -> Disk {
    host.write("proc/self/mountinfo", format!("9 1 7:0 / /data {of_mount} - ext4 /dev/loop0 {of_filesystem}\n"));
    let mut sampler = host.sampler_with(|_| Space { block_bytes: 1, blocks: 9, ..Space::default() });
    sampler.sample(at(0)).disks.unwrap().remove(0)
}

#[test]
fn the_filesystems_own_flags_count_and_the_agents_view_does_not() {
    let host = Fixture::default();
    let cases = [
        ("rw", "rw,errors=remount-ro", (false, None)),
        ("ro", "rw,errors=remount-ro", (false, None)),
        ("ro", "ro", (true, None)),
        ("rw", "ro,errors=remount-ro", (true, Some("error"))),
        ("rw", "rw,errors=remount-ro,emergency_ro", (true, Some("error"))),
        ("ro", "rw,emergency_ro", (true, Some("error"))),
        ("ro", "rw,shutdown", (true, Some("shutdown"))),
    ];
    for (of_mount, of_filesystem, expected) in cases {
        assert_eq!(state(&data(&host, of_mount, of_filesystem)), expected, "{of_mount} {of_filesystem}");
    }
}

#[test]
fn what_is_meant_to_be_read_only_says_so_until_it_fails() {
    let host = Fixture::default();
    host.write("etc/fstab", "# UUID=1 /data ext4 ro\nUUID=1 /data ext4 errors=remount-ro 0 2\nUUID=2 /b ext4 ro\n");
    assert_eq!(state(&data(&host, "ro", "ro")), (true, None));
    host.write("etc/fstab", "UUID=1\t/data  ext4  noatime,ro  0 2\n");
    assert_eq!(state(&data(&host, "ro", "ro")), (true, Some("setting")));
    assert_eq!(state(&data(&host, "rw", "ro")), (true, Some("error")));
    host.write("sys/dev/block/7:0/loop/backing_file", "/a.img\n").write("sys/dev/block/7:0/ro", "1\n");
    assert_eq!(state(&data(&host, "ro", "ro")), (true, Some("image")));
}

/// The agent sees the disk through a read-only mount, as in its sandbox.
#[test]
fn an_error_in_ext4_is_seen_on_a_loop_device() {
    if !rustix::process::geteuid().is_root() {
        return eprintln!("skipped: mounting needs root");
    }
    let script = r#"
        truncate -s 8M image && mkfs.ext4 -q image && mkdir disk
        mount -o loop,errors=remount-ro image disk && mount -o remount,bind,ro disk
        "$0" collect --disabled-collectors containers,failed_units
        echo test > "/sys/fs/ext4/$(basename "$(findmnt -no SOURCE disk)")/trigger_fs_error"
        "$0" collect --disabled-collectors containers,failed_units
    "#;
    let folder = tempfile::tempdir().unwrap();
    let mut unshare = Command::new("unshare");
    unshare.args(["--mount", "sh", "-ec", script, env!("CARGO_BIN_EXE_cairn-agent")]).current_dir(&folder);
    let output = unshare.output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    let point = folder.path().canonicalize().unwrap().join("disk");
    let is_read_only = |report: serde_json::Result<Report>| {
        report.unwrap().disks.unwrap().into_iter().find(|it| it.mount.as_deref() == point.to_str()).unwrap().read_only
    };
    let reports = serde_json::Deserializer::from_slice(&output.stdout).into_iter();
    assert_eq!(Vec::from_iter(reports.map(is_read_only)), [Some(false), Some(true)]);
}
