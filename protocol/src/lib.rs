//! What Cairn's programs say to each other. Nothing here does I/O or reads a clock.
//!
//! These types are a lasting contract: a field is never reused for another meaning, an unknown field is never an
//! error, and a missing list (not collected) is not the same as an empty one (collected, nothing there). Only what
//! tells an agent to change its host is read strictly: desired state, and whatever is signed.

#[cfg(feature = "manage")]
pub mod action;
pub mod base_url;
#[cfg(feature = "tls")]
pub mod ca_file;
#[cfg(feature = "manage")]
pub mod command;
pub mod credentials;
pub mod delivery;
#[cfg(feature = "manage")]
pub mod desired;
#[cfg(feature = "manage")]
pub mod diff;
#[cfg(feature = "manage")]
pub mod digest;
pub mod duration;
pub mod error;
#[cfg(feature = "manage")]
pub mod escrow;
#[cfg(feature = "manage")]
pub mod guest;
#[cfg(feature = "manage")]
pub mod guest_env;
pub mod iter;
pub mod limits;
#[cfg(feature = "manage")]
pub mod local_api;
#[cfg(all(feature = "manage", feature = "tls"))]
pub mod login;
#[cfg(feature = "tls")]
pub mod mutual;
#[cfg(feature = "manage")]
pub mod orders;
#[cfg(all(feature = "manage", feature = "tls"))]
pub mod pinned;
#[cfg(feature = "manage")]
pub mod plan;
pub mod ranges;
#[cfg(feature = "manage")]
pub mod release;
pub mod report;
pub mod series;
#[cfg(feature = "manage")]
pub mod signed;
pub mod text;
pub mod time;
#[cfg(feature = "manage")]
pub mod timer;
#[cfg(feature = "tls")]
pub mod tls;
pub mod token;

pub use time::Timestamp;

/// Where the API lives, below the hub's public URL.
pub const API_PREFIX: &str = "/api/v1";
