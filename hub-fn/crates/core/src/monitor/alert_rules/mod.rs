//! Creating, listing and deleting alert rules.

pub mod api;
pub mod request;
