//! The hub's only state: named objects in a directory or an S3 bucket, changed by compare-and-swap.
//!
//! This crate does not know what any record means.

pub mod ambient;
pub mod damaged;
mod directory;
mod envelope;
pub mod format;
mod location;
mod mending;
mod newer;
mod objects;
pub mod probe;
mod records;
mod retrying;
mod s3;
mod s3_client;
pub mod scan;
mod watched;

pub use directory::{DirectoryStore, sync_folder};
pub use envelope::{ObjectKey, Stored, damage, damage_as, record_bytes, vacancy};
pub use location::Location;
pub use mending::{DamagePolicy, Finding, OnDamage, is_newer, keep_bytes};
pub use newer::with_newer_fields;
pub use objects::{Entry, MAX_PAGE, Object, Page, Store, StoreError, StoreResult, Version, check_key};
pub use records::{Edit, Records, read_together};
pub use retrying::RetryingStore;
pub use s3::S3Store;
pub use s3_client::{S3Credentials, S3Options};
