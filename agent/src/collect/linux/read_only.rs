//! Why a filesystem takes no writes: whether it has failed, or is meant to be read-only.

use std::{fs, path::Path};

use cairn_protocol::report::Disk;
use rustix::io::Errno;

use super::{
    Root,
    mounts::{self, Mount},
};

/// The filesystems that the kernel makes read-only when it finds damage. Some others are so from the start, though
/// they were mounted for writing.
const TURN_READ_ONLY: &[&str] =
    &["bcachefs", "btrfs", "exfat", "ext2", "ext3", "ext4", "f2fs", "jfs", "nilfs2", "ocfs2", "ubifs", "vfat"];

/// One of the report's causes, or `None` if the filesystem is writable or nothing says why it is not.
pub fn cause(root: &Root, mount: &Mount) -> Option<&'static str> {
    if mount.failure.is_some() || !mount.read_only {
        return mount.failure;
    }
    // The first process's table has the host's own flags, where the agent's sandbox marks every mount read-only.
    let tables = ["proc/1/mountinfo", "proc/self/mountinfo"];
    let was_writable = tables.iter().find_map(|table| mounts::was_mounted_writable(&root.bytes(table).ok()?, mount));
    let device = format!("sys/dev/block/{}", mount.device_number);
    if TURN_READ_ONLY.contains(&mount.filesystem.as_str()) && was_writable == Some(true) {
        Some(Disk::ERROR)
    } else if root.path(format!("{device}/loop")).exists() && root.value(&format!("{device}/ro")) == Some(1) {
        Some(Disk::IMAGE)
    } else {
        is_read_only_in(&root.text("etc/fstab").unwrap_or_default(), &mount.point).then_some(Disk::SETTING)
    }
}

fn is_read_only_in(fstab: &str, point: &Path) -> bool {
    fstab.lines().filter(|line| !line.trim_start().starts_with('#')).any(|line| {
        let mut fields = line.split_whitespace().skip(1);
        fields.next().is_some_and(|field| mounts::path(field.as_bytes()) == point)
            && fields.nth(1).is_some_and(|options| options.split(',').any(|option| option == "ro"))
    })
}

/// XFS keeps its flags when it shuts down, and still answers `statvfs`. But it refuses `stat`.
pub fn has_xfs_shut_down(point: &Path) -> bool {
    fs::metadata(point).is_err_and(|error| error.raw_os_error() == Some(Errno::IO.raw_os_error()))
}
