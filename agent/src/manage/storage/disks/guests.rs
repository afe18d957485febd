//! The drives that Proxmox and libvirt give to guests. Nothing holds such a drive while its guest is stopped.

use std::{
    fs, io,
    path::{Path, PathBuf},
};

use super::text;

const LIBVIRT: [&str; 3] = ["etc/libvirt/qemu", "etc/libvirt/lxc", "etc/libvirt/storage"];
/// Has a folder for each guest.
const LIBVIRT_SNAPSHOTS: &str = "var/lib/libvirt/qemu/snapshot";
/// Names that mean the same drive on every machine that can reach it.
const WORLD_WIDE: [&str; 3] = ["/dev/disk/by-id/", "/dev/disk/by-uuid/", "/dev/disk/by-partuuid/"];

/// Each grant is listed with the guest that has it.
pub struct Guests<'a> {
    root: &'a Path,
    grants: Vec<(Grant, String)>,
}

enum Grant {
    /// By the kernel's name.
    Device(String),
    /// A PCI or USB device that is passed through, with whatever drives are behind it.
    Bus(String),
}

impl<'a> Guests<'a> {
    /// Fails if there may be a guest whose config cannot be read.
    pub fn read(root: &'a Path) -> Result<Self, String> {
        let mut guests = Self { root, grants: Vec::new() };
        guests.read_proxmox()?;
        let folders = LIBVIRT.iter().map(|folder| root.join(folder)).chain(entries(&root.join(LIBVIRT_SNAPSHOTS))?);
        for folder in folders {
            for (name, config) in configs(&folder, "xml")? {
                guests.add_devices(paths_in(&config), &format!("libvirt's {name:.64}"));
            }
        }
        Ok(guests)
    }

    /// `folder` is the device's own in sysfs.
    pub fn owner_of(&self, device: &str, folder: &Path) -> Option<&str> {
        let is_given = |grant: &Grant| match grant {
            Grant::Device(given) => given == device,
            Grant::Bus(address) => {
                let folder = fs::canonicalize(folder).unwrap_or_default();
                folder.ancestors().take_while(|it| it.starts_with(self.root)).any(|above| is_at(above, address))
            }
        };
        self.grants.iter().find(|(grant, _)| is_given(grant)).map(|(_, guest)| guest.as_str())
    }

    fn read_proxmox(&mut self) -> Result<(), String> {
        let top = self.root.join("etc/pve");
        let nodes = entries(&top.join("nodes"))?;
        if nodes.is_empty() && self.root.join("var/lib/pve-cluster/config.db").exists() {
            return Err("Proxmox has not mounted /etc/pve".into());
        }
        let own = fs::canonicalize(top.join("local")).ok();
        for node in [top].into_iter().chain(nodes) {
            let is_elsewhere =
                !node.ends_with("pve") && own.as_ref().is_some_and(|it| it.file_name() != node.file_name());
            for (id, config) in
                configs(&node.join("qemu-server"), "conf")?.into_iter().chain(configs(&node.join("lxc"), "conf")?)
            {
                let guest = format!("the Proxmox guest {id:.64}");
                // Every section counts, since a snapshot or a pending change can bring a drive back.
                for line in config.lines().filter(|line| !line.starts_with('#')) {
                    let is_here = |path: &String| !is_elsewhere || WORLD_WIDE.iter().any(|it| path.starts_with(it));
                    self.add_devices(paths_in(line).filter(is_here), &guest);
                    let buses = buses_in(line).into_iter().filter(|_| !is_elsewhere);
                    self.grants.extend(buses.map(|address| (Grant::Bus(address), guest.clone())));
                }
            }
        }
        Ok(())
    }

    fn add_devices(&mut self, paths: impl Iterator<Item = String>, guest: &str) {
        let devices = paths.filter_map(|path| device_named(self.root, &path));
        self.grants.extend(devices.map(|device| (Grant::Device(device), guest.into())));
    }
}

/// The kernel's name for what a path under `/dev` leads to.
pub fn device_named(root: &Path, path: &str) -> Option<String> {
    let found = fs::canonicalize(root.join("dev").join(path.strip_prefix("/dev/")?.trim_start_matches('/'))).ok()?;
    Some(found.file_name()?.to_string_lossy().into())
}

/// The paths under `/dev` anywhere in a config: as a disk, a mount point's source, or in QEMU's own arguments.
fn paths_in(config: &str) -> impl Iterator<Item = String> {
    config.split([' ', '\t', '\r', '\n', ',', '"', '\'', '<', '>']).filter_map(|word| match word.find("/dev/") {
        Some(start) => Some(word[start..].into()),
        // Proxmox names an iSCSI LUN as STORAGE:0.0.1.scsi-ID.
        None => Some(format!("/dev/disk/by-id/scsi-{}", word.split_once(".scsi-")?.1)),
    })
}

/// The bus addresses in a line such as `hostpci0: 01:00.0;0000:02:00,pcie=1`, `usb0: host=2-1.4` or `usb1:
/// host=0bc2:2322`.
fn buses_in(line: &str) -> Vec<String> {
    let Some((key, value)) = line.split_once(':') else { return Vec::new() };
    let mut options = value.trim().split(',');
    let host = options.find_map(|it| it.strip_prefix("host=").or(Some(it).filter(|it| !it.contains('='))));
    let addresses =
        host.into_iter().flat_map(|host| host.split(';')).map(|it| it.to_ascii_lowercase().replace("0x", ""));
    match key.trim_end_matches(|c: char| c.is_ascii_digit()) {
        "hostpci" => addresses.map(|it| if it.matches(':').count() == 1 { format!("0000:{it}") } else { it }).collect(),
        "usb" => addresses.collect(),
        _ => Vec::new(),
    }
}

/// A PCI address without a function stands for all of them.
fn is_at(folder: &Path, address: &str) -> bool {
    let name = folder.file_name().unwrap_or_default().to_string_lossy();
    let product = text(&folder.join("idVendor")).zip(text(&folder.join("idProduct")));
    name == address
        || address.contains(':') && name.rsplit_once('.').is_some_and(|(card, _)| card == address)
        || product.is_some_and(|(vendor, product)| format!("{vendor}:{product}") == address)
}

/// The name and the text of each file that has this extension.
fn configs(folder: &Path, extension: &str) -> Result<Vec<(String, String)>, String> {
    let mut found = Vec::new();
    for path in entries(folder)?.iter().filter(|path| path.extension().is_some_and(|it| it == extension)) {
        let name = path.file_stem().unwrap_or_default().to_string_lossy();
        found.push((name.into(), String::from_utf8_lossy(&or_empty(path, fs::read(path))?).into()));
    }
    Ok(found)
}

/// Sorted, so that the same guest is named each time.
fn entries(folder: &Path) -> Result<Vec<PathBuf>, String> {
    let listed = fs::read_dir(folder).and_then(|all| all.map(|entry| Ok(entry?.path())).collect());
    let mut paths = or_empty(folder, listed)?;
    paths.sort_unstable();
    Ok(paths)
}

fn or_empty<T>(path: &Path, read: io::Result<Vec<T>>) -> Result<Vec<T>, String> {
    read.or_else(|error| match error.kind() {
        io::ErrorKind::NotFound | io::ErrorKind::NotADirectory => Ok(Vec::new()),
        _ => Err(format!("cannot read {}: {error}", path.display())),
    })
}
