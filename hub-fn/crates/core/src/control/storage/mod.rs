//! The drives and repositories that hosts keep data and backups on, as operators list them and set their policy.

pub mod listing;
pub mod policy;
