//! The kinds of alert, the alert rules that say when to raise one, and the notices that tell of one.

mod notice;
pub mod rule;
pub mod terms;

pub use notice::{Event, Kind, Notice, Severity};
pub use terms::{BUILT_IN, Direction, Terms};
