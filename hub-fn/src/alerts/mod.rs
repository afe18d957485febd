//! Telling when something is wrong: once, promptly, and never falsely.

mod notice;

pub use notice::{Event, Kind, Notice, Severity};
