//! Guests that report for themselves. All of it is reality: the hub mirrors it, and reconciles none of it.
//!
//! A host's record has the [`Roster`] of its guests' keys. Each guest writes a [`head`] of its own, and the sweep
//! keeps a [`Brief`] of that in the host's row.

mod brief;
pub mod head;
pub mod ingest;
pub mod issues;
mod trail;

pub use brief::{Brief, Briefs, follow_report, follow_roster};
