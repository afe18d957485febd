//! Agent updates: the files that the hub hands out, the releases that list them, and which host should run which.
//!
//! Nothing here protects a host. An agent goes by the signatures on a release, which the hub cannot make.

pub mod agents;
pub mod assets;
mod catalog;
pub mod installers;
mod parts;
pub mod releases;
pub mod targets;
pub mod uploads;

pub use catalog::{Asset, Catalog};
pub use parts::{MAX_RANGE_BYTES, PART_BYTES, check_assets, collect_garbage, read_range};
