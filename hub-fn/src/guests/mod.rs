//! Guests that report for themselves. All of it is reality: the hub mirrors it, and reconciles none of it.
//!
//! A host's record has the [`Roster`] of its guests' keys. Each guest writes a [`head`] of its own, and the sweep
//! keeps a [`Brief`] of that in the host's row.

pub mod api;
pub mod apps;
mod brief;
pub mod head;
mod id;
pub mod ingest;
pub mod issues;
mod roster;
pub mod silence;
mod trail;

pub use brief::{Brief, Briefs, follow_report, follow_roster};
pub use id::GuestId;
pub use roster::{Member, Roster, authenticate, calling, revoke_keys};

/// On one line, and no longer than this.
fn cut(text: &str, max_chars: usize) -> String {
    text.trim().chars().take(max_chars).map(|c| if c.is_control() { ' ' } else { c }).collect()
}
