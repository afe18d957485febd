//! Cairn's agent. Readings flow one way, `collect` → `spool` → `hub`, and `run` keeps them moving. `manage`
//! changes the host, where its settings allow that.
//!
//! An error here is a sentence for the operator: nothing branches on one, except [`hub::Fault`].

pub mod check;
pub mod cli;
pub mod clock;
pub mod collect;
pub mod commands;
#[cfg(unix)]
pub mod engine;
pub mod enrol;
#[cfg(feature = "manage")]
pub mod guest;
pub mod hub;
#[cfg(feature = "install")]
pub mod install;
#[cfg(feature = "local-api")]
pub mod local_api;
pub mod log;
#[cfg(feature = "manage")]
pub mod manage;

pub mod run;
#[cfg(feature = "sensor")]
pub mod sensor;
#[cfg(windows)]
pub mod service;
pub mod settings;
pub mod spool;
pub mod state;
#[cfg(any(windows, test))]
pub mod windows;

mod gzip;
mod threads;

pub const VERSION: &str = env!("CARGO_PKG_VERSION");
