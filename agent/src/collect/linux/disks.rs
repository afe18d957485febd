//! How full each volume is.

use std::{io, path::Path, sync::Arc, time::Duration};

use cairn_protocol::report::Disk;

use super::{
    Root,
    mounts::{self, Mount},
};
use crate::collect::{figures::disk_of_size, watchdog::Watchdog};

/// Half of the shortest sampling interval.
const PATIENCE: Duration = Duration::from_millis(500);

pub type Statvfs = Arc<dyn Fn(&Path) -> io::Result<Space> + Send + Sync>;

/// What `statvfs` says of a filesystem.
#[derive(Clone, Copy, Debug, Default)]
pub struct Space {
    pub block_bytes: u64,
    pub blocks: u64,
    pub blocks_free: u64,
    /// Free, less those reserved for root.
    pub blocks_available: u64,
    pub inodes: u64,
    pub inodes_free: u64,
}

pub fn statvfs(path: &Path) -> io::Result<Space> {
    let stat = rustix::fs::statvfs(path)?;
    Ok(Space {
        block_bytes: stat.f_frsize,
        blocks: stat.f_blocks,
        blocks_free: stat.f_bfree,
        blocks_available: stat.f_bavail,
        inodes: stat.f_files,
        inodes_free: stat.f_ffree,
    })
}

pub struct Gauge {
    statvfs: Statvfs,
    watchdog: Watchdog<io::Result<Space>>,
    /// The table seldom changes, so `mounts` is made from it only when it does.
    mountinfo: Vec<u8>,
    mounts: Vec<Mount>,
}

impl Gauge {
    pub fn new(statvfs: Statvfs) -> Self {
        Self { statvfs, watchdog: Watchdog::new(PATIENCE), mountinfo: Vec::new(), mounts: Vec::new() }
    }

    /// The volumes that answered, and what went wrong with the others.
    pub fn measure(&mut self, root: &Root) -> Result<(Vec<Disk>, Vec<String>), String> {
        let mountinfo = root.bytes(root.hosts_view("proc/1/mountinfo", "proc/self/mountinfo"))?;
        if mountinfo != self.mountinfo {
            (self.mounts, self.mountinfo) = (mounts::volumes(&mountinfo), mountinfo);
        }
        let mounts = &self.mounts;
        let answers = self.watchdog.call_all(mounts.iter().map(|mount| {
            let (statvfs, path) = (Arc::clone(&self.statvfs), root.path(&mount.point));
            (mount.point.display().to_string(), move || statvfs(&path))
        }));
        let (mut disks, mut faults) = (Vec::new(), Vec::new());
        for (mount, answer) in mounts.iter().zip(answers) {
            match answer {
                Ok(Ok(space)) if space.blocks == 0 => {}
                Ok(Ok(space)) => add(&mut disks, mount, space),
                Ok(Err(error)) if is_private(mount, &error) => {}
                Ok(Err(error)) => faults.push(format!("cannot measure {}: {error}", mount.point.display())),
                Err(fault) => faults.push(fault),
            }
        }
        Ok((disks, faults))
    }
}

/// Whether a refused `statvfs` is expected: on another user's FUSE mount, or on a ZFS dataset whose pool is measured
/// anyway.
fn is_private(mount: &Mount, error: &io::Error) -> bool {
    error.kind() == io::ErrorKind::PermissionDenied
        && (mount.filesystem.starts_with("fuse") || mount.pool().is_some_and(|pool| pool != mount.source))
}

fn add(disks: &mut Vec<Disk>, mount: &Mount, space: Space) {
    let bytes = |blocks: u64| blocks.saturating_mul(space.block_bytes);
    let (used, available) = (bytes(space.blocks.saturating_sub(space.blocks_free)), bytes(space.blocks_available));
    let is_its_pool =
        |disk: &&mut Disk| disk.filesystem.as_deref() == Some("zfs") && disk.device.as_deref() == mount.pool();
    if let Some(pool) = disks.iter_mut().find(is_its_pool) {
        // Each dataset reports its own data and the whole pool's free space, or less under a quota.
        let used = used.saturating_add(pool.used_bytes.unwrap_or(0));
        let available = available.max(pool.available_bytes.unwrap_or(0));
        *pool = Disk {
            mount: pool.mount.take(),
            device: pool.device.take(),
            filesystem: pool.filesystem.take(),
            read_only: pool.read_only.map(|read_only| read_only && mount.read_only),
            ..disk_of_size(used.saturating_add(available), used, available)
        };
        return;
    }
    // btrfs and FAT report no inodes, and ZFS makes them as it needs them.
    let has_inodes = space.inodes > 0 && mount.pool().is_none();
    disks.push(Disk {
        mount: Some(mount.point.display().to_string()),
        device: Some(without_password(mount.pool().unwrap_or(&mount.source))),
        filesystem: Some(mount.filesystem.clone()),
        inodes_total: has_inodes.then_some(space.inodes),
        inodes_used: space.inodes.checked_sub(space.inodes_free).filter(|_| has_inodes),
        read_only: Some(mount.read_only),
        ..disk_of_size(bytes(space.blocks), used, available)
    });
}

/// FUSE clients for FTP and WebDAV use the whole URL as their source.
fn without_password(source: &str) -> String {
    match source.split_once("//").and_then(|(scheme, rest)| Some((scheme, rest.rsplit_once('@')?))) {
        Some((scheme, (user, place))) if user.contains(':') => format!("{scheme}//{place}"),
        _ => source.to_owned(),
    }
}
