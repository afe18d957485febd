//! Creating, showing and deleting hosts.

pub mod api;
pub mod lifecycle;
