//! A file that serves as a drive.

use std::{fs, path::PathBuf};

use cairn_tests::{Process, command};
use tempfile::TempDir;

pub struct LoopDrive {
    /// Also has the mount points.
    folder: TempDir,
    /// While it is plugged in.
    pub device: Option<String>,
}

impl LoopDrive {
    pub fn new() -> Self {
        let mut drive = Self { folder: TempDir::with_prefix("drive").unwrap(), device: None };
        fs::File::create(drive.file()).unwrap().set_len(64 << 20).unwrap();
        drive.plug_in();
        drive
    }

    fn file(&self) -> PathBuf {
        self.folder.path().join("disk")
    }

    pub fn id(&self) -> String {
        format!("drive:loop{}", self.file().to_str().unwrap().replace('/', "-"))
    }

    pub fn point(&self) -> PathBuf {
        self.folder.path().join("my drives").join(self.id().replace(':', "-"))
    }

    /// Allows this drive and no other.
    pub fn setting(&self) -> String {
        let root = self.point().parent().unwrap().display().to_string();
        format!("  storage:\n    drives: ['{}']\n    mount_root: {root}\n", self.id())
    }

    pub fn plug_in(&mut self) {
        let said =
            Process::run(command("losetup").args(["--find", "--show", "--partscan"]).arg(self.file())).succeeded();
        self.device = Some(said.trim().into());
    }

    pub fn unplug(&mut self) {
        Process::run(command("umount").arg(self.point()));
        self.device.take().map(|device| Process::run(command("losetup").args(["--detach", &device])));
    }

    /// Runs a program with the device as its last argument.
    pub fn undergo(&self, program: &str, arguments: &[&str]) -> String {
        Process::run(command(program).args(arguments).arg(self.device.as_ref().unwrap())).succeeded()
    }

    pub fn is_mounted(&self) -> bool {
        Process::run(command("mountpoint").arg("-q").arg(self.point())).code == Some(0)
    }
}

impl Drop for LoopDrive {
    fn drop(&mut self) {
        self.unplug();
        Process::run(command("chattr").arg("-i").arg(self.point()));
    }
}
