//! Backups of guests, and getting them back.

pub mod key;
pub mod vault;
