//! Taking backups of guests, and restoring them. `storage` decides which targets they go to, and each driver moves the
//! data.

mod choice;
pub mod key_recovery;
pub mod restore;
mod schedule;
pub mod take;
pub mod worker;
