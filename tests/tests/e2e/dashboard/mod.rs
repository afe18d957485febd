//! The dashboard. What a browser must show is in `tests/browser`, run from here against real hubs.

mod browser;
mod pages;
