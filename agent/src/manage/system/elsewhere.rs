//! Stand-ins for systems other than Linux, where the settings refuse every feature that would call them.

use std::{io, path::Path, process::Command};

use super::{Signal, Space};

pub fn mount(_: &Path, _: &Path, _: &str, _: bool) -> io::Result<()> {
    Err(io::ErrorKind::Unsupported.into())
}

pub fn unmount(_: &Path, _: bool) -> io::Result<()> {
    Err(io::ErrorKind::Unsupported.into())
}

pub fn set_immutable(_: &Path, _: bool) -> io::Result<()> {
    Err(io::ErrorKind::Unsupported.into())
}

#[cfg(unix)]
pub fn make_sparse(_: &Path) -> io::Result<()> {
    Err(io::ErrorKind::Unsupported.into())
}

pub fn is_claimed(_: &Path) -> bool {
    true
}

pub fn block_device_number(_: &Path) -> Option<String> {
    None
}

pub fn name_in_locks(_: &Path) -> Option<String> {
    None
}

pub fn space(_: &Path) -> Option<Space> {
    None
}

pub fn give_own_group(_: &mut Command) {}

pub fn give_up_root(_: &mut Command) {}

pub fn end_group(_: u32, _: Signal) {}

pub fn start_stamp(_: u32) -> Option<String> {
    None
}
