//! What Cairn's programs say to each other. Nothing here does I/O or reads a clock.
//!
//! These types are a lasting contract: a field is never reused for another meaning, an unknown field is never an
//! error, and a missing list (not collected) is not the same as an empty one (collected, nothing there).

pub mod base_url;
pub mod credentials;
pub mod delivery;
pub mod error;
pub mod limits;
pub mod ranges;
pub mod report;
pub mod series;
pub mod text;
pub mod time;
pub mod token;

pub use time::Timestamp;

/// Where the API lives, below the hub's public URL.
pub const API_PREFIX: &str = "/api/v1";
