//! Which mounts are worth measuring: one for each filesystem that can fill up.

use std::{collections::HashMap, ffi::OsString, fs, os::unix::ffi::OsStringExt, path::PathBuf};

use cairn_protocol::{iter::IterExt, report::Disk};

use super::Root;

/// Filesystems that live in memory or in the kernel, or only show another filesystem's space again.
const NOT_STORAGE: &[&str] = &[
    "aufs",
    "autofs",
    "binder",
    "binfmt_misc",
    "bpf",
    "cgroup",
    "cgroup2",
    "configfs",
    "debugfs",
    "devpts",
    "devtmpfs",
    "ecryptfs",
    "efivarfs",
    "fuse.bindfs",
    "fuse.fuse-overlayfs",
    "fuse.gvfsd-fuse",
    "fuse.lxcfs",
    "fuse.portal",
    "fusectl",
    "hugetlbfs",
    "mqueue",
    "nfsd",
    "nsfs",
    "overlay",
    "proc",
    "pstore",
    "ramfs",
    "rootfs",
    "rpc_pipefs",
    "securityfs",
    "selinuxfs",
    "shiftfs",
    "sysfs",
    "tmpfs",
    "tracefs",
];
/// Read-only image formats, which always look full.
const IMAGES: &[&str] =
    &["cramfs", "erofs", "fuse.snapfuse", "fuse.squashfuse", "fuse.squashfuse_ll", "iso9660", "romfs", "squashfs"];
/// Single files that container engines mount from the host's disk. These names are only for a mount that cannot be
/// looked at.
const ENGINE_FILES: &[&str] = &["/etc/hostname", "/etc/hosts", "/etc/resolv.conf", "/run/.containerenv"];

#[derive(Clone)]
pub struct Mount {
    pub point: PathBuf,
    pub source: String,
    pub filesystem: String,
    /// Whether the filesystem itself is read-only. A sandbox that shows it to the agent read-only does not count.
    pub read_only: bool,
    /// The report's cause, if the kernel marks the filesystem as failed.
    pub failure: Option<&'static str>,
    pub device_number: String,
    /// Whether this one mount forbids writes.
    is_read_only_view: bool,
    /// False for a bind mount of a directory, or a subvolume.
    pub is_whole: bool,
}

/// The file that lists the host's mounts.
pub fn table(root: &Root) -> &'static str {
    root.hosts_view("proc/1/mountinfo", "proc/self/mountinfo")
}

fn lines(mountinfo: &[u8]) -> impl Iterator<Item = &[u8]> {
    mountinfo.split(|&byte| byte == b'\n')
}

pub fn has_lxcfs_over_proc(mountinfo: &[u8]) -> bool {
    lines(mountinfo).filter_map(Mount::parse).any(|it| it.filesystem == "fuse.lxcfs" && it.point.starts_with("/proc"))
}

/// Whether every mount of this filesystem allows writes. Whoever makes one read-only marks a mount too, and the kernel
/// marks only the filesystem. `None` if the table lacks it.
pub fn was_mounted_writable(mountinfo: &[u8], mount: &Mount) -> Option<bool> {
    let same = lines(mountinfo).filter_map(Mount::parse).filter(|it| it.device_number == mount.device_number);
    same.map(|it| !it.is_read_only_view).reduce(|one, other| one && other)
}

/// The visible mounts of storage, sorted by mount point, and the lines that cannot be parsed.
pub fn storage(mountinfo: &[u8]) -> (Vec<Mount>, Vec<String>) {
    let (mut visible, mut unparsed) = (HashMap::new(), Vec::new());
    for line in lines(mountinfo) {
        let Some(mount) = Mount::parse(line) else {
            unparsed.push(String::from_utf8_lossy(line).into_owned());
            continue;
        };
        // A later mount hides an earlier one at the same point.
        visible.remove(&mount.point);
        if mount.is_storage() {
            visible.insert(mount.point.clone(), mount);
        }
    }
    (visible.into_values().sorted_by(|one, other| one.point.cmp(&other.point)).collect(), unparsed)
}

/// Those of these mounts that are single files. They are a container's glimpse of its host's disk, and no volume.
pub fn single_files(root: &Root, points: Vec<PathBuf>) -> Vec<PathBuf> {
    let is_file = |point: &PathBuf| match fs::metadata(root.path(point)) {
        Ok(metadata) => !metadata.is_dir(),
        Err(_) => ENGINE_FILES.iter().any(|file| point.as_os_str() == *file),
    };
    points.into_iter().filter(is_file).collect()
}

/// One mount for each volume.
pub fn volumes(visible: &[Mount]) -> Vec<Mount> {
    let mut best = HashMap::new();
    for mount in visible {
        let chosen: &mut &Mount = best.entry(mount.volume()).or_insert(mount);
        if mount.rank() < chosen.rank() {
            *chosen = mount;
        }
    }
    visible.iter().filter(|mount| best.get(mount.volume()).is_some_and(|it| it.point == mount.point)).cloned().collect()
}

impl Mount {
    /// `id parent major:minor root point options [tags...] - type source options`
    fn parse(line: &[u8]) -> Option<Self> {
        let fields: Vec<_> = line.split(|&byte| byte == b' ').collect();
        let dash = 6 + fields.iter().skip(6).position(|field| *field == b"-")?;
        let text = |index: usize| Some(String::from_utf8_lossy(&unescape(fields.get(index)?)).into_owned());
        let has = |index: usize, option: &[u8]| {
            fields.get(index).is_some_and(|options| options.split(|&byte| byte == b',').any(|it| it == option))
        };
        // Since Linux 6.15, ext4 stays `rw` and adds one of these.
        let marks = [(b"shutdown".as_slice(), Disk::SHUTDOWN), (b"emergency_ro", Disk::ERROR)];
        let failure = marks.into_iter().find(|(option, _)| has(dash + 3, option)).map(|(_, cause)| cause);
        Some(Self {
            device_number: text(2)?,
            is_whole: text(3)? == "/",
            point: path(fields.get(4)?),
            is_read_only_view: has(5, b"ro"),
            filesystem: text(dash + 1)?,
            source: text(dash + 2)?,
            read_only: failure.is_some() || has(dash + 3, b"ro"),
            failure,
        })
    }

    /// The ZFS pool that this is a dataset of.
    pub fn pool(&self) -> Option<&str> {
        (self.filesystem == "zfs").then(|| super::zfs::pool_of(&self.source))
    }

    fn is_storage(&self) -> bool {
        let kind = self.filesystem.as_str();
        let is_image = IMAGES.contains(&kind)
            || (self.read_only
                && (matches!(kind, "udf" | "overlay") || kind.to_ascii_lowercase().ends_with(".appimage")))
            || (kind == "zfs" && self.source.contains('@'));
        // In a container, this overlay is the only disk that there is.
        let is_container_root = kind.contains("overlay") && self.point.as_os_str() == "/";
        !is_image && (is_container_root || !NOT_STORAGE.contains(&kind))
    }

    /// What two mounts of the same space have in common.
    fn volume(&self) -> &str {
        match self.filesystem.as_str() {
            "btrfs" | "zfs" => &self.source,
            _ => &self.device_number,
        }
    }

    /// Orders the mounts of one volume. The lowest is the one that people know the volume by.
    fn rank(&self) -> (bool, bool, usize) {
        (self.point.as_os_str() != "/", !self.is_whole, self.point.as_os_str().len())
    }
}

pub fn path(field: &[u8]) -> PathBuf {
    OsString::from_vec(unescape(field)).into()
}

/// The kernel writes a space as `\040`, and likewise a tab, a newline and a backslash.
fn unescape(mut field: &[u8]) -> Vec<u8> {
    let mut plain = Vec::with_capacity(field.len());
    loop {
        field = match field {
            [b'\\', high @ b'0'..=b'3', middle @ b'0'..=b'7', low @ b'0'..=b'7', rest @ ..] => {
                plain.push((high - b'0') << 6 | (middle - b'0') << 3 | (low - b'0'));
                rest
            }
            [byte, rest @ ..] => {
                plain.push(*byte);
                rest
            }
            [] => return plain,
        };
    }
}
