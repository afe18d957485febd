//! Which mounts are worth measuring: one for each filesystem that can fill up.

use std::{collections::HashMap, ffi::OsString, os::unix::ffi::OsStringExt, path::PathBuf};

use cairn_protocol::iter::IterExt;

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
/// Single files that container engines mount from the host's disk.
const ENGINE_FILES: &[&str] = &["/etc/hostname", "/etc/hosts", "/etc/resolv.conf", "/run/.containerenv"];

#[derive(Clone)]
pub struct Mount {
    pub point: PathBuf,
    pub source: String,
    pub filesystem: String,
    /// Whether the filesystem itself is read-only. A sandbox that shows it to the agent read-only does not count.
    pub read_only: bool,
    device_number: String,
    /// False for a bind mount of a directory, or a subvolume.
    is_whole: bool,
}

/// The mounts to measure, sorted by mount point. A line that cannot be parsed is skipped.
pub fn volumes(mountinfo: &[u8]) -> Vec<Mount> {
    // A later mount hides an earlier one at the same point.
    let mut visible = HashMap::new();
    for mount in mountinfo.split(|&byte| byte == b'\n').filter_map(Mount::parse) {
        visible.remove(&mount.point);
        if mount.is_storage() {
            visible.insert(mount.point.clone(), mount);
        }
    }
    let visible = Vec::from_iter(visible.values().sorted_by(|one, other| one.point.cmp(&other.point)));
    let mut best = HashMap::new();
    for &mount in &visible {
        let chosen: &mut &Mount = best.entry(mount.volume()).or_insert(mount);
        if mount.rank() < chosen.rank() {
            *chosen = mount;
        }
    }
    visible
        .into_iter()
        .filter(|mount| best.get(mount.volume()).is_some_and(|it| it.point == mount.point))
        .cloned()
        .collect()
}

impl Mount {
    /// `id parent major:minor root point options [tags...] - type source options`
    fn parse(line: &[u8]) -> Option<Self> {
        let fields: Vec<_> = line.split(|&byte| byte == b' ').collect();
        let dash = 6 + fields.iter().skip(6).position(|field| *field == b"-")?;
        let text = |index: usize| Some(String::from_utf8_lossy(&unescape(fields.get(index)?)).into_owned());
        Some(Self {
            device_number: text(2)?,
            is_whole: text(3)? == "/",
            point: OsString::from_vec(unescape(fields.get(4)?)).into(),
            filesystem: text(dash + 1)?,
            source: text(dash + 2)?,
            read_only: text(dash + 3).is_some_and(|options| options.split(',').any(|option| option == "ro")),
        })
    }

    /// The ZFS pool that this is a dataset of.
    pub fn pool(&self) -> Option<&str> {
        self.source.split('/').next().filter(|_| self.filesystem == "zfs")
    }

    fn is_storage(&self) -> bool {
        let kind = self.filesystem.as_str();
        let is_image = IMAGES.contains(&kind)
            || (self.read_only && (kind == "udf" || kind.to_ascii_lowercase().ends_with(".appimage")))
            || (kind == "zfs" && self.source.contains('@'))
            || self.source == "composefs";
        // In a container, this overlay is the only disk that there is.
        let is_container_root = kind.contains("overlay") && self.point.as_os_str() == "/";
        let is_engine_file = ENGINE_FILES.iter().any(|file| self.point.as_os_str() == *file);
        !is_image && !is_engine_file && (is_container_root || !NOT_STORAGE.contains(&kind))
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
