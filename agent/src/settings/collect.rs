//! The settings of the collectors.

use std::path::PathBuf;

use strum::{IntoStaticStr, VariantArray};

/// A collector that can be turned off. Its name is that of the report's field.
#[derive(Clone, Copy, Debug, PartialEq, Eq, IntoStaticStr, VariantArray)]
#[strum(serialize_all = "snake_case")]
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
    pub fn name(self) -> &'static str {
        self.into()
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
