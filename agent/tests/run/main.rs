//! The real binary against a stand-in hub on loopback, which can fail in ways that the real one will not.
#![cfg(unix)]
#![allow(clippy::unwrap_used, clippy::panic)]

mod agent;
mod delivery;
#[cfg(target_os = "linux")]
mod early;
mod hub;
#[cfg(target_os = "linux")]
mod liveness;
mod transport;
