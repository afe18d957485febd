//! A host's samples over time.
//!
//! The newest hour lives in the host's head ([`Recent`]). Earlier hours are sealed into chunks, which the sweep rolls
//! up by the day (five-minute rows) and by the month (hourly rows). Samples are always in their next place before they
//! leave the last, and every step is safe to repeat.

mod chunk;
pub mod export;
mod layout;
mod packed;
pub mod query;
mod recent;
pub mod rollup;
mod table;

pub use chunk::{chunks_of, make_room, seal};
pub use layout::{Part, folder};
pub use recent::{Recent, Sealed};
pub use table::{Row, SampleId};

/// How far ahead of the hub's clock a sample may be dated.
pub const FUTURE_SECONDS: i64 = 300;
