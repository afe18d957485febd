//! What the hub does: its API's handlers and its sweep, in layers that each use only those before them.
//!
//! The order is `platform`, `telemetry`, `monitor`, `control`, `automation`, `workflows`, and then `sweep`, `repair`,
//! `export` and `routes`. `docs/architecture.md` has the map, and a test holds the imports to it.

pub mod automation;
pub mod control;
pub mod export;
pub mod monitor;
pub mod platform;
pub mod repair;
pub mod routes;
pub mod sweep;
pub mod telemetry;
pub mod workflows;

pub const VERSION: &str = env!("CARGO_PKG_VERSION");
