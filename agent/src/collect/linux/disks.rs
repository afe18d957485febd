//! How full each volume is.

use std::{
    collections::HashSet,
    io,
    path::{Path, PathBuf},
    sync::Arc,
    time::Duration,
};

use cairn_protocol::{iter::IterExt, report::Disk};

use super::{
    Place, Root,
    mounts::{self, Mount},
    read_only,
    zfs::{Dataset, Pools},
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
    place: Place,
    /// Answers with whether the filesystem has shut down, and with its space.
    watchdog: Watchdog<(bool, io::Result<Space>)>,
    files: Watchdog<Vec<PathBuf>>,
    pools: Pools,
    /// The table seldom changes, so what follows is made from it only when it does.
    mountinfo: Vec<u8>,
    /// Each with why it is read-only.
    mounts: Vec<(Mount, Option<&'static str>)>,
    unparsed: Vec<String>,
}

impl Gauge {
    pub fn new(statvfs: Statvfs, place: Place) -> Self {
        let (watchdog, files) = (Watchdog::new(PATIENCE), Watchdog::new(PATIENCE));
        let (pools, mountinfo, mounts, unparsed) = Default::default();
        Self { statvfs, place, watchdog, files, pools, mountinfo, mounts, unparsed }
    }

    /// The volumes that answered, and what their figures lack. `faults` gets what went wrong with the others.
    pub fn measure(
        &mut self,
        root: &Root,
        now_ms: i64,
        faults: &mut Vec<String>,
    ) -> Result<(Vec<Disk>, Option<String>), String> {
        let table = mounts::table(root);
        let mountinfo = root.bytes(table)?;
        if mountinfo != self.mountinfo {
            self.take_in(&root.afresh(), mountinfo);
        }
        faults.extend(self.unparsed.iter().filter_map(|line| root.unreadable_line(table, line)));
        let answers = self.watchdog.call_all(self.mounts.iter().map(|(mount, _)| {
            let (statvfs, path, is_xfs) =
                (Arc::clone(&self.statvfs), root.path(&mount.point), mount.filesystem == "xfs");
            (mount.point.display().to_string(), move || (is_xfs && read_only::has_xfs_shut_down(&path), statvfs(&path)))
        }));
        let (mut disks, mut datasets) = (Vec::new(), Vec::new());
        for ((mount, cause), answer) in self.mounts.iter().zip(answers) {
            let cause = if matches!(answer, Ok((true, _))) { Some(Disk::SHUTDOWN) } else { *cause };
            let fault = match answer.map(|(_, space)| space) {
                Ok(Ok(space)) if space.blocks == 0 => continue,
                Ok(Ok(space)) if mount.pool().is_some() => {
                    let ((used, available), read_only) = (space.used_and_available(), mount.read_only);
                    let (name, mount) = (&mount.source, mount.point.display().to_string());
                    datasets.push(Dataset { name, mount, used, available, read_only });
                    continue;
                }
                Ok(Ok(space)) => {
                    disks.push(describe(mount, cause, space.sizes()));
                    continue;
                }
                // Its pool is measured anyway.
                Ok(Err(error)) if is_refusal(&error) && mount.pool().is_some_and(|pool| pool != mount.source) => {
                    continue;
                }
                // Another user's, which will never answer.
                Ok(Err(error)) if is_refusal(&error) && mount.filesystem.starts_with("fuse") => None,
                Ok(Err(error)) => Some(format!("cannot measure {}: {error}", mount.point.display())),
                Err(fault) => Some(fault),
            };
            // A disk that has failed may well not answer, and must not be lost for that.
            if fault.is_none() || (mount.pool().is_none() && (mount.read_only || cause.is_some())) {
                disks.push(describe(mount, cause, Disk::default()));
            }
            faults.extend(fault);
        }
        let (of_zfs, lack) = self.pools.measure(root, &datasets, self.place.is_guest(), now_ms);
        if !of_zfs.is_empty() {
            disks = disks.into_iter().chain(of_zfs).sorted_by(|one, other| one.mount.cmp(&other.mount)).collect();
        }
        Ok((disks, lack))
    }

    fn take_in(&mut self, root: &Root, mountinfo: Vec<u8>) {
        let (mut visible, unparsed) = mounts::storage(&mountinfo);
        // Only a bind mount can be a file, and it matters only where no whole mount stands for the volume.
        let whole: HashSet<_> = visible.iter().filter(|it| it.is_whole).map(|it| &it.device_number).collect();
        let binds = visible.iter().filter(|mount| !whole.contains(&mount.device_number));
        let points = Vec::from_iter(binds.map(|mount| mount.point.clone()));
        if !points.is_empty() {
            let root = root.afresh();
            let files = self.files.call("the mounts", move || mounts::single_files(&root, points)).unwrap_or_default();
            visible.retain(|mount| !files.contains(&mount.point));
        }
        let with_cause = |mount: Mount| {
            let cause = if mount.pool().is_some() { None } else { read_only::cause(root, &mount) };
            (mount, cause)
        };
        self.mounts = mounts::volumes(&visible).into_iter().map(with_cause).collect();
        (self.mountinfo, self.unparsed) = (mountinfo, unparsed);
    }
}

impl Space {
    fn used_and_available(self) -> (u64, u64) {
        let bytes = |blocks: u64| blocks.saturating_mul(self.block_bytes);
        (bytes(self.blocks.saturating_sub(self.blocks_free)), bytes(self.blocks_available))
    }

    fn sizes(self) -> Disk {
        let (used, available) = self.used_and_available();
        // btrfs and FAT report no inodes.
        let inodes_total = Some(self.inodes).filter(|inodes| *inodes > 0);
        Disk {
            inodes_total,
            inodes_used: inodes_total.and_then(|inodes| inodes.checked_sub(self.inodes_free)),
            ..disk_of_size(self.blocks.saturating_mul(self.block_bytes), used, available)
        }
    }
}

fn is_refusal(error: &io::Error) -> bool {
    error.kind() == io::ErrorKind::PermissionDenied
}

fn describe(mount: &Mount, cause: Option<&str>, sizes: Disk) -> Disk {
    Disk {
        mount: Some(mount.point.display().to_string()),
        device: Some(without_password(&mount.source)),
        filesystem: Some(mount.filesystem.clone()),
        read_only: Some(mount.read_only || cause.is_some()),
        read_only_cause: cause.map(str::to_owned),
        ..sizes
    }
}

/// FUSE clients for FTP and WebDAV use the whole URL as their source.
fn without_password(source: &str) -> String {
    match source.split_once("//").and_then(|(scheme, rest)| Some((scheme, rest.rsplit_once('@')?))) {
        Some((scheme, (user, place))) if user.contains(':') => format!("{scheme}//{place}"),
        _ => source.to_owned(),
    }
}
