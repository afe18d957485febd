//! What only Windows needs. The parts that make no call of its own are tested on every system.

#[cfg(windows)]
pub mod api;
pub mod log_file;
pub mod readings;
pub mod rights;
#[cfg(windows)]
pub mod seal;

pub mod supervisor;

pub const SERVICE_NAME: &str = "cairn-agent";
