//! The dashboard. What a browser must show is in `tests/browser`, run from here against real hubs.

pub mod browser;
mod pages;
