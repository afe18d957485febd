//! A guest's config: the fleet's defaults, with its customer's document merged over them, and nothing else.
//!
//! Each version of a config is named by its digest, which the guest is given as an environment variable. A new version
//! is therefore a change of environment, and the agent gates it like any other.

pub mod api;
mod spread;

pub use spread::{spread, spreading};
