//! Backups of guests, and getting them back.

mod code;
mod custody;
pub mod escrow;
pub mod keeper;
pub mod key;
pub mod orders;
pub mod reclaim;
pub mod restore;
mod schedule;
pub mod vault;
