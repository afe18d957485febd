//! Finds the users of a drive that the kernel does not count as holders, and so does not protect from `mount` or
//! `mkfs`.

use std::{fs, path::Path};

use super::{
    guests::{self, Guests},
    names_in, text,
};
use crate::manage::system;

/// udev opens a drive for a moment after each change to it, the agent's own included.
const UDEV: [&str; 6] = ["(udev-worker)", "systemd-udevd", "udevd", "ata_id", "scsi_id", "cdrom_id"];

pub struct Claims<'a> {
    root: &'a Path,
    /// The number of each device that a process has open, and that process.
    opened: Vec<(String, String)>,
    /// The kernel's name for each device that is under a loop device, and that loop device.
    looped: Vec<(String, String)>,
    locks: String,
    guests: Result<Guests<'a>, String>,
}

impl<'a> Claims<'a> {
    pub fn read(root: &'a Path) -> Self {
        let under = |name: String| {
            let file = text(&root.join("sys/block").join(&name).join("loop/backing_file"))?;
            Some((guests::device_named(root, &file)?, name))
        };
        Self {
            root,
            opened: opened(root),
            looped: names_in(&root.join("sys/block")).unwrap_or_default().into_iter().filter_map(under).collect(),
            locks: text(&root.join("proc/locks")).unwrap_or_default(),
            guests: Guests::read(root),
        }
    }

    /// Why a drive or a partition is in use, if it is. `folder` is its own in sysfs.
    pub fn on(&self, device: &str, number: &str, folder: &Path) -> Option<String> {
        if let Some((_, process)) = self.opened.iter().find(|(opened, _)| opened == number) {
            return Some(format!("{process} has {device} open"));
        }
        // QEMU's locks show even where its process does not, as from inside a container.
        if system::name_in_locks(&self.root.join("dev").join(device)).is_some_and(|it| is_locked(&self.locks, &it)) {
            return Some(format!("a program has locked {device}, as a virtual machine does"));
        }
        if let Some((_, above)) = self.looped.iter().find(|(under, _)| under == device) {
            return Some(format!("{above} is set up on {device}"));
        }
        match &self.guests {
            Ok(guests) => guests.owner_of(device, folder).map(|guest| format!("{device} is given to {guest}")),
            Err(fault) => Some(format!("a guest may have it: {fault}")),
        }
    }
}

fn opened(root: &Path) -> Vec<(String, String)> {
    let mut found = Vec::new();
    // Processes come and go meanwhile, so what cannot be read is passed over.
    for process in fs::read_dir(root.join("proc")).into_iter().flatten().flatten() {
        let id = process.file_name().to_string_lossy().parse::<u32>();
        let Some(id) = id.ok().filter(|id| *id != std::process::id()) else { continue };
        let files = fs::read_dir(process.path().join("fd")).into_iter().flatten().flatten();
        for number in files.filter_map(|file| system::block_device_number(&file.path())) {
            let name = text(&process.path().join("comm")).filter(|name| !UDEV.contains(&name.as_str()));
            found.extend(name.map(|name| (number, format!("{name} (process {id})"))));
        }
    }
    found
}

/// udev takes the other kind of lock, `FLOCK`, while it looks at a drive.
fn is_locked(locks: &str, file: &str) -> bool {
    let has = |line: &str, word| line.split_whitespace().any(|it| it == word);
    locks.lines().any(|line| has(line, file) && (has(line, "OFDLCK") || has(line, "POSIX")))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_lock_of_qemus_counts_and_udevs_does_not() {
        let locks = "1: OFDLCK ADVISORY  READ -1 00:06:341 100 101\n2: FLOCK  ADVISORY  READ 612 00:06:34 0 EOF";
        assert_eq!(["00:06:341", "00:06:34", "00:06:3"].map(|file| is_locked(locks, file)), [true, false, false]);
    }
}
