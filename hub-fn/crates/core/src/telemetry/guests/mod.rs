//! Guests that report for themselves. All of it is reality: the hub mirrors it, and reconciles none of it.
//!
//! A host's record has the [`Roster`] of its guests' keys. Each guest writes a [`head`] of its own, and the sweep
//! keeps a [`GuestSummary`] of that in the host's row.

mod day_history;
pub mod head;
pub mod ingest;
pub mod issues;
mod summary;

pub use summary::{GuestSummaries, GuestSummary, follow_report, follow_roster};
