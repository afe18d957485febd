//! The settings of the collectors.

use std::path::PathBuf;

/// A collector that can be turned off. Its name is that of the report's field.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Part {
    Cpu,
    Load,
    Memory,
    Disks,
    DiskIo,
    Network,
    Temperatures,
    Processes,
    FailedUnits,
    Containers,
}

impl Part {
    pub const ALL: [Self; 10] = [
        Self::Cpu,
        Self::Load,
        Self::Memory,
        Self::Disks,
        Self::DiskIo,
        Self::Network,
        Self::Temperatures,
        Self::Processes,
        Self::FailedUnits,
        Self::Containers,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::Cpu => "cpu",
            Self::Load => "load",
            Self::Memory => "memory",
            Self::Disks => "disks",
            Self::DiskIo => "disk_io",
            Self::Network => "network",
            Self::Temperatures => "temperatures",
            Self::Processes => "processes",
            Self::FailedUnits => "failed_units",
            Self::Containers => "containers",
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Options {
    /// Where the host's `/` is.
    pub root: PathBuf,
    pub host_name: Option<String>,
    pub disabled: Vec<Part>,
    /// Unset, the usual places are tried.
    pub container_socket: Option<PathBuf>,
    /// The user's own, where a rootless engine has its socket.
    pub runtime_dir: Option<PathBuf>,
}

impl Default for Options {
    fn default() -> Self {
        Self { root: "/".into(), host_name: None, disabled: Vec::new(), container_socket: None, runtime_dir: None }
    }
}

impl Options {
    pub fn check_root(&self) -> Result<(), String> {
        if self.root == Self::default().root {
            Ok(())
        } else if !cfg!(target_os = "linux") {
            Err("root can be set only on Linux".into())
        } else if !self.root.join("proc").is_dir() {
            Err(format!("the root {} has no proc directory: mount the host's / there", self.root.display()))
        } else {
            Ok(())
        }
    }
}
