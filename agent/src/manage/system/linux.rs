use std::{
    fs::{self, File},
    io,
    os::unix::{fs::MetadataExt, process::CommandExt},
    path::Path,
    process::Command,
};

use rustix::{
    fs::{AtFlags, CWD, FileType, IFlags, Mode, OFlags, StatxFlags},
    io::Errno,
    mount::{MountFlags, UnmountFlags},
    process::{self, Pid, WaitOptions},
};

use super::{Signal, Space};

const NOBODY: u32 = 65_534;

pub fn mount(device: &Path, point: &Path, filesystem: &str, is_read_only: bool) -> io::Result<()> {
    let access = if is_read_only { MountFlags::RDONLY } else { MountFlags::empty() };
    Ok(rustix::mount::mount(device, point, filesystem, access | MountFlags::NODEV | MountFlags::NOSUID, None)?)
}

/// Unless its drive `is_gone`, this fails while anything has a file open there.
pub fn unmount(point: &Path, is_gone: bool) -> io::Result<()> {
    Ok(rustix::mount::unmount(point, if is_gone { UnmountFlags::DETACH } else { UnmountFlags::empty() })?)
}

/// Nothing can be made in an immutable folder, not even by root.
pub fn set_immutable(folder: &Path, is_immutable: bool) -> io::Result<()> {
    let folder = File::open(folder)?;
    let mut flags = rustix::fs::ioctl_getflags(&folder)?;
    flags.set(IFlags::IMMUTABLE, is_immutable);
    Ok(rustix::fs::ioctl_setflags(&folder, flags)?)
}

/// Whether the kernel holds the device: for a pool, an array, or a mount that this process cannot see.
pub fn is_claimed(device: &Path) -> bool {
    let opened = rustix::fs::open(device, OFlags::RDONLY | OFlags::EXCL | OFlags::CLOEXEC, Mode::empty());
    opened.is_err_and(|error| error == Errno::BUSY)
}

/// The `major:minor` of a block device, or `None` for any other file. It does not block on a file whose network share
/// is down.
pub fn block_device_number(path: &Path) -> Option<String> {
    let (mode, major, minor) = match rustix::fs::statx(CWD, path, AtFlags::STATX_DONT_SYNC, StatxFlags::TYPE) {
        Err(Errno::NOSYS) => {
            let found = fs::metadata(path).ok()?;
            (found.mode(), rustix::fs::major(found.rdev()), rustix::fs::minor(found.rdev()))
        }
        found => found.ok().map(|found| (found.stx_mode.into(), found.stx_rdev_major, found.stx_rdev_minor))?,
    };
    (FileType::from_raw_mode(mode) == FileType::BlockDevice).then(|| format!("{major}:{minor}"))
}

/// What `/proc/locks` calls this file.
pub fn name_in_locks(path: &Path) -> Option<String> {
    let found = fs::metadata(path).ok()?;
    Some(format!("{:02x}:{:02x}:{}", rustix::fs::major(found.dev()), rustix::fs::minor(found.dev()), found.ino()))
}

pub fn space(path: &Path) -> Option<Space> {
    let found = rustix::fs::statvfs(path).ok()?;
    let bytes = |blocks: u64| blocks.saturating_mul(found.f_frsize);
    let used = bytes(found.f_blocks.saturating_sub(found.f_bfree));
    Some(Space { total: bytes(found.f_blocks), used, available: bytes(found.f_bavail) })
}

pub fn give_own_group(command: &mut Command) {
    command.process_group(0);
}

pub fn give_up_root(command: &mut Command) {
    if process::geteuid().is_root() {
        command.uid(NOBODY).gid(NOBODY);
    }
}

pub fn end_group(id: u32, signal: Signal) {
    let signal = if signal == Signal::Kill { process::Signal::KILL } else { process::Signal::TERM };
    pid(id).map(|id| process::kill_process_group(id, signal));
}

/// The boot and the start time of a process, which tell it from any other that has had its id. `None` if it has ended,
/// and then a child of the agent's is reaped.
pub fn start_stamp(id: u32) -> Option<String> {
    let stat = fs::read_to_string(format!("/proc/{id}/stat")).ok()?;
    let mut fields = stat.rsplit_once(") ")?.1.split(' ');
    if fields.next()? == "Z" {
        let _ = process::waitpid(Some(pid(id)?), WaitOptions::NOHANG);
        return None;
    }
    let boot = fs::read_to_string("/proc/sys/kernel/random/boot_id").unwrap_or_default();
    Some(format!("{} {}", boot.trim(), fields.nth(18)?))
}

/// Refuses 0 and 1, since a signal to the group 1 would go to every process.
fn pid(id: u32) -> Option<Pid> {
    Pid::from_raw(i32::try_from(id).ok().filter(|id| *id > 1)?)
}
