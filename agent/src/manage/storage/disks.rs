//! The machine's drives, as the kernel's files describe them. Nothing here opens a device.

mod claims;
mod guests;

use std::{
    fs,
    path::{Path, PathBuf},
};

use cairn_protocol::digest;

use self::claims::Claims;

/// Prefixes of block devices that are virtual, or are built on other drives.
const NOT_DRIVES: [&str; 9] = ["dm-", "drbd", "fd", "md", "nbd", "ram", "sr", "zd", "zram"];
const MAX_ID_CHARS: usize = 100;

#[derive(Clone, Debug, PartialEq)]
pub struct Disk {
    pub durable_id: String,
    /// Its model and size, for people.
    pub name: String,
    pub size_bytes: u64,
    /// The kernel's names: the whole drive, and then each partition.
    pub devices: Vec<String>,
    /// Changes when the drive is plugged in again, where the kernel counts that.
    pub sequence: String,
    pub mount_points: Vec<PathBuf>,
    /// What is using the drive, other than a mount.
    pub held_by: Option<String>,
}

/// Lists the drives, sorted by durable id. A drive with no serial number or other lasting id is left out.
pub fn list(root: &Path) -> Result<Vec<Disk>, String> {
    let blocks = root.join("sys/block");
    let names = names_in(&blocks).ok_or_else(|| format!("cannot list the drives in {}", blocks.display()))?;
    let (mounts, swaps) = (mounts(root)?, text(&root.join("proc/swaps")).unwrap_or_default());
    let claims = Claims::read(root);
    let mut disks: Vec<Disk> = Vec::new();
    for name in names.iter().filter(|name| !NOT_DRIVES.iter().any(|start| name.starts_with(start))) {
        let Some(disk) = read(root, name, &mounts, &swaps, &claims) else { continue };
        match disks.iter_mut().find(|other| other.durable_id == disk.durable_id) {
            // Cheap enclosures share a serial number. Such a drive counts as in use, so that an op can never hit its
            // twin.
            Some(twin) => twin.held_by = Some(format!("{} and {name} have the same id", twin.devices[0])),
            None => disks.insert(disks.partition_point(|other| other.durable_id < disk.durable_id), disk),
        }
    }
    Ok(disks)
}

pub struct Mounted {
    number: String,
    pub point: PathBuf,
    pub source: String,
}

pub fn mounts(root: &Path) -> Result<Vec<Mounted>, String> {
    let listed = text(&root.join("proc/self/mountinfo")).ok_or("cannot read what is mounted")?;
    let of_line = |line: &str| {
        let mut fields = line.split(' ');
        let (number, point) = (fields.nth(2)?.into(), fields.nth(1)?.replace("\\040", " ").into());
        Some(Mounted { number, point, source: line.split_once(" - ")?.1.split(' ').nth(1)?.into() })
    };
    Ok(listed.lines().filter_map(of_line).collect())
}

fn read(root: &Path, name: &str, mounts: &[Mounted], swaps: &str, claims: &Claims) -> Option<Disk> {
    let folder = root.join("sys/block").join(name);
    let fact = |file: &str| text(&folder.join(file));
    let size_bytes = fact("size")?.parse::<u64>().ok()?.checked_mul(512).filter(|bytes| *bytes > 0)?;
    let udev = text(&root.join(format!("run/udev/data/b{}", fact("dev")?))).unwrap_or_default();
    let known = |key: &str| udev.lines().find_map(|line| Some(line.strip_prefix(key)?.to_owned()));
    // Prefer an id that survives formatting.
    let mark = (["wwid", "device/wwid", "serial", "device/serial"].into_iter().find_map(fact))
        .or_else(|| Some(format!("loop {}", fact("loop/backing_file")?)))
        .or_else(|| ["E:ID_SERIAL=", "E:ID_PART_TABLE_UUID=", "E:ID_FS_UUID="].into_iter().find_map(known))?;

    let mut devices = names_in(&folder)?;
    devices.retain(|part| folder.join(part).join("partition").exists());
    devices.insert(0, name.into());
    let (mut mount_points, mut held_by) = (Vec::new(), None);
    for device in &devices {
        let its = if device == name { folder.clone() } else { folder.join(device) };
        let (number, path) = (text(&its.join("dev")).unwrap_or_default(), format!("/dev/{device}"));
        // Btrfs gives its mounts numbers of their own, and the root filesystem may be called /dev/root.
        let on_it = mounts.iter().filter(|mount| mount.number == number || mount.source == path);
        mount_points.extend(on_it.map(|mount| mount.point.clone()));
        if let Some(holder) = names_in(&its.join("holders")).unwrap_or_default().first() {
            held_by = Some(format!("{device} is a part of {holder}"));
        } else if swaps.lines().any(|line| line.split_whitespace().next() == Some(&path)) {
            held_by = Some(format!("{device} is swap space"));
        } else if held_by.is_none() {
            held_by = claims.on(device, &number, &its);
        }
    }
    let model = fact("device/model").unwrap_or_else(|| "Drive".into());
    let size =
        if size_bytes < 1_000_000_000 { (size_bytes / 1_000_000, "MB") } else { (size_bytes / 1_000_000_000, "GB") };
    let (name, sequence) = (format!("{model:.40}, {} {}", size.0, size.1), fact("diskseq").unwrap_or_default());
    Some(Disk { durable_id: durable_id(&mark), name, size_bytes, devices, sequence, mount_points, held_by })
}

/// An id that is safe in a desired state, and as the name of a folder.
fn durable_id(mark: &str) -> String {
    let words = mark.split(|c: char| !c.is_ascii_alphanumeric() && !"._".contains(c)).filter(|word| !word.is_empty());
    match words.collect::<Vec<_>>().join("-") {
        plain if plain.len() <= MAX_ID_CHARS => format!("drive:{plain}"),
        long => format!("drive:{long:.80}-{:.16}", digest::sha256(mark.as_bytes())),
    }
}

fn text(path: &Path) -> Option<String> {
    Some(String::from_utf8_lossy(&fs::read(path).ok()?).trim().to_owned()).filter(|text| !text.is_empty())
}

fn names_in(folder: &Path) -> Option<Vec<String>> {
    let mut names: Vec<String> = Vec::new();
    for entry in fs::read_dir(folder).ok()? {
        names.push(entry.ok()?.file_name().to_string_lossy().into());
    }
    names.sort_unstable();
    Some(names)
}

#[cfg(test)]
#[cfg(unix)]
mod tests {
    use super::*;

    /// Each drive is its name, and lines of a file in its folder, `=`, and the file's text. Others may be a link,
    /// `>` and its target.
    fn machine(drives: &[(&str, &[&str])], others: &[&str]) -> Vec<Disk> {
        let root = tempfile::tempdir().unwrap();
        let write = |line: &str| {
            let (path, text) = line.split_once(['=', '>']).unwrap();
            fs::create_dir_all(root.path().join(path).parent().unwrap()).unwrap();
            if line[path.len()..].starts_with('>') {
                return std::os::unix::fs::symlink(text, root.path().join(path)).unwrap();
            }
            fs::write(root.path().join(path), format!("{text}\n")).unwrap();
        };
        write("proc/self/mountinfo=1 0 0:1 / /proc rw - proc proc rw");
        for (number, (name, files)) in drives.iter().enumerate() {
            let usual = [format!("dev=8:{}", 16 * number), "size=7814037168".into()];
            let files = usual.iter().map(String::as_str).chain(files.iter().copied());
            files.for_each(|line| write(&format!("sys/block/{name}/{line}")));
        }
        others.iter().for_each(|line| write(line));
        list(root.path()).unwrap()
    }

    #[test]
    fn a_drive_keeps_its_id_under_another_name() {
        let files = ["device/wwid=t10.ATA     WDC WD40EFRX-68N   WD-WCC7K1", "device/model=WDC WD40EFRX  "];
        let (before, after) = (machine(&[("sdb", &files)], &[]), machine(&[("sda", &[]), ("sdc", &files)], &[]));
        assert_eq!(before[0].durable_id, "drive:t10.ATA-WDC-WD40EFRX-68N-WD-WCC7K1");
        assert_eq!((&after[0].durable_id, after.len()), (&before[0].durable_id, 1));
        assert_eq!((after[0].name.as_str(), after[0].devices[0].as_str()), ("WDC WD40EFRX, 4000 GB", "sdc"));
    }

    #[test]
    fn each_kind_of_drive_is_known_by_what_it_has() {
        let long = format!("wwid=nvme.{}", "ab/".repeat(60));
        let drives: [(_, &[_]); 6] = [
            ("sda", &[]),
            ("mmcblk0", &["device/serial=0x1b2c"]),
            ("nvme0n1", &[&long]),
            ("dm-0", &["wwid=mapped"]),
            ("sdb", &["serial=empty-reader", "size=0"]),
            ("vda", &["serial="]),
        ];
        let found = machine(&drives, &["run/udev/data/b8:0=E:ID_FS_UUID=u\nE:ID_SERIAL=USB_Flash_07-0:0"]);
        let ids: Vec<_> = found.iter().map(|disk| format!("{:.25}", disk.durable_id)).collect();
        assert_eq!(ids, ["drive:0x1b2c", "drive:USB_Flash_07-0-0", "drive:nvme.ab-ab-ab-ab-ab"]);
        assert!(found[2].durable_id.len() <= 128);
    }

    #[test]
    fn whatever_uses_a_drive_or_a_partition_of_it_is_seen() {
        let drives: [(_, &[_]); 6] = [
            ("sda", &["serial=a", "sda2/partition=2", "sda2/dev=8:2"]),
            ("sdb", &["serial=b"]),
            ("sdc", &["serial=c", "sdc1/partition=1", "sdc1/holders/md0="]),
            ("sdd", &["serial=d"]),
            ("sde", &["serial=twin"]),
            ("sdf", &["serial=twin"]),
        ];
        let mounts = "proc/self/mountinfo=1 0 8:2 / / rw - ext4 /dev/root rw\nnonsense\n\
                      2 1 0:40 / /my\\040pool rw shared:1 - btrfs /dev/sdb rw";
        let found = machine(&drives, &[mounts, "proc/swaps=Filename\n/dev/sdd   partition 1 0 -2"]);
        assert_eq!([&found[0].mount_points[..], &found[1].mount_points], [[Path::new("/")], [Path::new("/my pool")]]);
        let held: Vec<_> = found.iter().map(|disk| disk.held_by.as_deref().unwrap_or_default()).collect();
        assert_eq!(held, ["", "", "sdc1 is a part of md0", "sdd is swap space", "sde and sdf have the same id"]);
    }

    /// What holds `sdb`, which is on a USB port of a PCI card. Nothing may hold `sda`.
    fn holder_with(others: &[&str]) -> String {
        let card = "sys/devices/pci0000:00/0000:03:00.1/usb2/2-1";
        let sdb = ["dev=8:16", "size=2048", "serial=b", "sdb1/partition=1"].map(|it| format!("{card}/sdb/{it}"));
        let usb = [
            format!("{card}/idVendor=0bc2"),
            format!("{card}/idProduct=23ab"),
            format!("sys/block/sdb>../../{card}/sdb"),
        ];
        let usual = [
            "dev/sda=",
            "dev/sdb=",
            "dev/sdb1=",
            "dev/disk/by-id/usb-Disk_1-0:0>../../sdb",
            "dev/disk/by-id/scsi-36001>../../sdb",
            "dev/disk/by-label/my\\x20photos>../../sdb1",
            "etc/pve/local>nodes/here",
            "etc/pve/nodes/here/config=",
        ];
        let all: Vec<_> =
            sdb.iter().chain(&usb).map(String::as_str).chain(usual).chain(others.iter().copied()).collect();
        let found = machine(&[("sda", &["serial=a"])], &all);
        assert_eq!(found[0].held_by, None);
        found[1].held_by.clone().unwrap_or_default()
    }

    #[test]
    fn a_drive_in_a_stopped_proxmox_guests_config_is_held_by_any_of_its_names() {
        for (config, device) in [
            ("scsi1: /dev/sdb,size=4T", "sdb"),
            ("virtio0: file=/dev/disk/by-id/usb-Disk_1-0:0,backup=0", "sdb"),
            ("unused0: /dev/disk/by-label/my\\x20photos\r", "sdb1"),
            ("scsi0: local:100/a.raw\n\n[before]\nsata2: /dev/sdb1", "sdb1"),
            ("args: -drive 'file=/dev/sdb',format=raw", "sdb"),
            ("scsi2: san:0.0.1.scsi-36001,size=1T", "sdb"),
            ("hostpci0: 01:00.0;03:00,pcie=1", "sdb"),
            ("hostpci1: rombar=0,host=0000:03:00.1", "sdb"),
            ("usb0: host=2-1,usb3=1", "sdb"),
            ("usb0: host=0BC2:23AB", "sdb"),
        ] {
            let held = holder_with(&[&format!("etc/pve/nodes/here/qemu-server/100.conf={config}")]);
            assert_eq!(held, format!("{device} is given to the Proxmox guest 100"), "{config}");
        }
        assert!(holder_with(&["etc/pve/lxc/101.conf=mp0: /dev/sdb1,mp=/data"]).ends_with("guest 101"));
        for config in [
            "#was on /dev/sdb",
            "scsi1: /dev/sdb2\nscsi2: /dev/sdbb",
            "hostpci0: 03:00.0\nusb0: host=2-1.4\nusb1: spice",
        ] {
            assert_eq!(holder_with(&[&format!("etc/pve/nodes/here/qemu-server/100.conf={config}")]), "", "{config}");
        }
    }

    #[test]
    fn another_nodes_guest_holds_a_drive_only_by_a_world_wide_name() {
        let held = |config| holder_with(&[&format!("etc/pve/nodes/there/qemu-server/200.conf={config}")]);
        assert_eq!(held("scsi1: /dev/sdb\nhostpci0: 03:00"), "");
        assert!(held("scsi1: /dev/disk/by-id/scsi-36001").ends_with("guest 200"));
    }

    #[test]
    fn libvirt_and_a_loop_device_hold_a_drive_too() {
        let domain = "<disk type='block'><source dev='/dev/sdb1'/><target dev='sda'/></disk>";
        assert_eq!(holder_with(&[&format!("etc/libvirt/qemu/nas.xml={domain}")]), "sdb1 is given to libvirt's nas");
        assert!(holder_with(&[&format!("var/lib/libvirt/qemu/snapshot/nas/old.xml={domain}")]).ends_with("old"));
        assert_eq!(holder_with(&["sys/block/loop3/loop/backing_file=/dev/sdb1"]), "loop3 is set up on sdb1");
    }

    #[test]
    fn no_drive_is_free_while_the_guests_configs_cannot_be_read() {
        for trouble in ["var/lib/pve-cluster/config.db=", "etc/pve/qemu-server/100.conf/a-folder="] {
            let held = machine(&[("sda", &["serial=a"])], &[trouble]).remove(0).held_by.unwrap();
            assert!(held.starts_with("a guest may have it: "), "{held}");
        }
    }
}
