//! A guest's config: the fleet's defaults, with its customer's document merged over them, and nothing else.
//!
//! A config counts as a guest's environment. So each [`config_version`] of it is named by its digest, which the guest is given
//! as a variable. A new edition is then a change of environment, and the agent gates it like any other.

pub mod api;
mod spread;

pub use spread::{spread, spreading};
