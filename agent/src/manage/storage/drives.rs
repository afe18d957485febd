//! Looking into drives, and changing them. Only `erase` writes to a device.

use std::{
    fs,
    path::{Path, PathBuf},
    process::Output,
    time::Duration,
};

use cairn_protocol::{report::StorageTarget, signed::OpKind, text};

use super::disks::{self, Disk};
use crate::{
    log,
    manage::{gate::Permit, system},
    settings::Settings,
    state,
};

pub const KIND: &str = "drive";
pub const NOTHING: &str = "nothing";
/// The filesystems that keep owners and modes, and survive a power cut.
const MOUNTABLE: [&str; 4] = ["btrfs", "ext3", "ext4", "xfs"];
const TOOL_LIMIT: Duration = Duration::from_secs(1800);

pub struct Drives {
    allowed: Vec<String>,
    mount_root: PathBuf,
    /// From the last observation.
    seen: Vec<Drive>,
}

#[derive(Clone)]
pub struct Drive {
    disk: Disk,
    point: PathBuf,
    /// `None` while something else uses it.
    contents: Option<Contents>,
    in_use: Option<String>,
}

#[derive(Clone)]
struct Contents {
    words: String,
    /// The device and the type of its filesystem, if it has just one and that can be mounted.
    filesystem: Option<(PathBuf, String)>,
}

impl Drives {
    pub fn new(settings: &Settings) -> Self {
        let (allowed, mount_root) = (settings.manage.policy.drives.clone(), settings.manage.storage.mount_root.clone());
        Self { allowed, mount_root, seen: Vec::new() }
    }

    pub fn allows(&self, id: &str) -> bool {
        id.starts_with("drive:") && self.allowed.iter().any(|pattern| text::fits(pattern, id))
    }

    /// Lists the allowed drives. Reading a drive spins it up, so a known one is examined again only if it `is_wanted`
    /// and is not mounted.
    pub fn observe(&mut self, is_wanted: &dyn Fn(&str) -> bool) -> Result<(), String> {
        let earlier = std::mem::take(&mut self.seen);
        if self.allowed.is_empty() {
            return Ok(());
        }
        // The kernel lists mount points with their symbolic links resolved.
        let root = fs::canonicalize(&self.mount_root).unwrap_or_else(|_| self.mount_root.clone());
        for disk in disks::list(Path::new("/"))? {
            if !self.allows(&disk.durable_id) {
                continue;
            }
            let point = root.join(disk.durable_id.replace(':', "-"));
            let is_stale = is_wanted(&disk.durable_id) && !disk.mount_points.contains(&point);
            let known = earlier.iter().find(|drive| drive.disk == disk && !is_stale).cloned();
            self.seen.push(known.unwrap_or_else(|| Drive::examine(disk, point)));
        }
        Ok(())
    }

    pub fn all(&self) -> &[Drive] {
        &self.seen
    }

    pub fn find(&self, id: &str) -> Option<&Drive> {
        self.seen.iter().find(|drive| drive.disk.durable_id == id)
    }
}

impl Drive {
    fn examine(disk: Disk, point: PathBuf) -> Self {
        let is_ours = disk.mount_points.contains(&point);
        let in_use = disk.held_by.clone().or_else(|| match disk.mount_points.first() {
            _ if is_ours => None,
            Some(other) => Some(format!("it is mounted at {}", other.display())),
            None => system::is_claimed(&node(&disk.devices[0])).then(|| "the kernel is using it".into()),
        });
        let contents = in_use.map_or_else(|| look_into(&disk), Err);
        Self { disk, point, in_use: contents.as_ref().err().cloned(), contents: contents.ok() }
    }

    pub fn is_mounted(&self) -> bool {
        self.disk.mount_points.contains(&self.point)
    }

    pub fn can_be_mounted(&self) -> bool {
        self.contents.as_ref().is_some_and(|contents| contents.filesystem.is_some())
    }

    pub fn as_target(&self) -> StorageTarget {
        let point = Some(&self.point).filter(|_| self.is_mounted());
        let space = point.and_then(|point| system::space(point));
        StorageTarget {
            durable_id: Some(self.disk.durable_id.clone()),
            name: Some(self.disk.name.clone()),
            kind: Some(KIND.into()),
            reachable: Some(true),
            in_use: self.in_use.clone(),
            device: Some(format!("/dev/{}", self.disk.devices[0])),
            contents: self.contents.as_ref().map(|contents| contents.words.clone()),
            location: point.map(|point| point.display().to_string()),
            total_bytes: Some(space.map_or(self.disk.size_bytes, |space| space.total)),
            used_bytes: space.map(|space| space.used),
            available_bytes: space.map(|space| space.available),
            ..StorageTarget::default()
        }
    }

    pub fn mount(&self) -> Result<(), String> {
        if self.is_mounted() {
            return Ok(());
        }
        self.in_use.clone().map_or(Ok(()), Err)?;
        let cannot = state::cannot("prepare", &self.point);
        for old in disks::mounts(Path::new("/"))?.iter().filter(|mount| mount.point == self.point) {
            // A drive that is pulled out stays mounted, and comes back under another name.
            if !old.source.starts_with("/dev/") || Path::new(&old.source).exists() {
                return Err(format!("{} is mounted at {}", old.source, self.point.display()));
            }
            system::unmount(&self.point, true).map_err(cannot)?;
        }
        if fs::create_dir_all(&self.point).and_then(|()| fs::read_dir(&self.point)).map_err(cannot)?.next().is_some() {
            return Err(format!("{} is not empty, and the drive would hide what is in it", self.point.display()));
        }
        if let Err(error) = system::set_immutable(&self.point, true) {
            log::warn(&format!("others can write to {} while its drive is away: {error}", self.point.display()));
        }
        self.mount_at(&self.point, false)
    }

    /// Calls `read` with the folder that holds the drive's files. An unmounted drive is mounted read-only at `scratch`
    /// meanwhile.
    pub fn peek(&self, scratch: &Path, read: &mut dyn FnMut(&Path)) -> Result<(), String> {
        if self.is_mounted() {
            read(&self.point);
            return Ok(());
        }
        fs::create_dir_all(scratch).map_err(|error| error.to_string())?;
        let peeked = self.mount_at(scratch, true).map(|()| read(scratch));
        let left = peeked.and_then(|()| system::unmount(scratch, true).map_err(|error| error.to_string()));
        let _ = fs::remove_dir(scratch);
        left
    }

    fn mount_at(&self, point: &Path, is_read_only: bool) -> Result<(), String> {
        let filesystem = self.contents.as_ref().and_then(|contents| contents.filesystem.as_ref());
        let (device, kind) = filesystem.ok_or("it has no filesystem")?;
        system::mount(device, point, kind, is_read_only).map_err(|error| format!("cannot mount it: {error}"))
    }

    pub fn unmount(&self, _: &Permit) -> Result<(), String> {
        if self.is_mounted() {
            system::unmount(&self.point, false).map_err(|error| format!("cannot unmount it: {error}"))?;
            let _ = system::set_immutable(&self.point, false).and_then(|()| fs::remove_dir(&self.point));
        }
        Ok(())
    }

    /// Wipes the drive, and formats it if the op says so. `wipefs` and `mkfs` do not notice a program or a guest that
    /// uses it, so this checks first.
    pub fn erase(&self, permit: &Permit) -> Result<(), String> {
        self.check_unchanged()?;
        self.unmount(permit)?;
        // Wipe the partitions first, or their filesystems would reappear under a new partition table.
        for device in self.disk.devices.iter().rev() {
            succeed("wipefs", &["--all", "--quiet"], device)?;
        }
        match permit.op_kind() {
            OpKind::FormatDrive { .. } => {
                succeed("mkfs.ext4", &["-q", "-m", "0", "-L", "cairn"], &self.disk.devices[0])
            }
            _ => Ok(()),
        }
    }

    fn check_unchanged(&self) -> Result<(), String> {
        let now = disks::list(Path::new("/"))?.into_iter().find(|now| now.durable_id == self.disk.durable_id);
        match now {
            Some(Disk { held_by: Some(holder), .. }) => Err(holder),
            Some(now) if now == self.disk => Ok(()),
            _ => Err("the drive has changed since it was looked at".into()),
        }
    }
}

fn look_into(disk: &Disk) -> Result<Contents, String> {
    let (mut found, mut filesystems) = (Vec::new(), Vec::new());
    for device in &disk.devices {
        let output = tool("blkid", &["--probe", "--output", "export"], device)?;
        // blkid exits with 2 both for a blank device and for one that it cannot read.
        if !matches!(output.status.code(), Some(0 | 2)) || !output.stderr.is_empty() {
            return Err(system::complaint("blkid", &output));
        }
        let said = String::from_utf8_lossy(&output.stdout);
        let fact = |key: &str| said.lines().find_map(|line| line.strip_prefix(key));
        for (kind, id) in [("PTTYPE=", "PTUUID="), ("TYPE=", "UUID=")] {
            found.extend(fact(kind).map(|kind| format!("{kind:.20} {:.40}", fact(id).unwrap_or("without an id"))));
        }
        filesystems.extend(fact("TYPE=").map(|kind| (node(device), kind.to_owned())));
    }
    let only = filesystems.pop().filter(|(_, kind)| filesystems.is_empty() && MOUNTABLE.contains(&kind.as_str()));
    Ok(Contents { words: if found.is_empty() { NOTHING.into() } else { found.join(", ") }, filesystem: only })
}

fn node(device: &str) -> PathBuf {
    Path::new("/dev").join(device)
}

fn tool(name: &str, arguments: &[&str], device: &str) -> Result<Output, String> {
    system::run(system::command(name.as_ref()).args(arguments).arg(node(device)), TOOL_LIMIT)
}

fn succeed(name: &str, arguments: &[&str], device: &str) -> Result<(), String> {
    let output = tool(name, arguments, device)?;
    if output.status.success() { Ok(()) } else { Err(system::complaint(name, &output)) }
}
