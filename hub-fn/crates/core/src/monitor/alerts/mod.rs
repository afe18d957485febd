//! Deciding that something is wrong, and that someone should be told.
//!
//! A report becomes [`readings`], which [`evaluate`] holds against the alert rules. [`liveness`] finds hosts that
//! have stopped reporting. Each finding drives a [`state`] machine, which makes the notices. All of that is pure: the
//! sweep does the I/O.

mod backups;
mod containers;
pub mod evaluate;
pub mod expiry;
pub mod guest_silence;
pub mod history;
mod infrastructure;
mod levels;
pub mod liveness;
mod machine;
mod processes;
pub mod protection;
pub mod readings;
mod room;
pub mod silences;
pub mod state;
#[cfg(test)]
mod tests;
pub mod trouble;
pub mod view;
