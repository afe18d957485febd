//! Creating, showing and deleting hosts.

pub mod api;
mod lifecycle;

pub use lifecycle::{Origin, create};
