//! Agent updates: the files that the hub serves, the releases that list them, and which host should run which.
//!
//! Hosts do not rely on any check here. An agent verifies the signatures on a release, which the hub cannot make.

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
