//! Creating, listing and deleting alert rules.

pub mod api;
mod request;
