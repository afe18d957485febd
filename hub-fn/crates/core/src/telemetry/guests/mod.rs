//! Reports that guests send for themselves. The hub only records them, and changes nothing to match.
//!
//! A host's record lists its guests and the hashes of their guest keys. Each guest writes its own [`head`], and the
//! sweep keeps a [`GuestSummary`] of that in the host's fleet row.

mod day_history;
pub mod head;
pub mod ingest;
pub mod issues;
mod summary;

pub use summary::{GuestSummaries, GuestSummary, follow_report, follow_roster};
