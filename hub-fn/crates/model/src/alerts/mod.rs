//! The kinds of alert, the alert rules that say when to raise one, and the notices that tell of one.

mod kind;
mod notice;
pub mod rule;
pub mod terms;

pub use kind::Kind;
pub use notice::{Event, Notice, Severity};
pub use terms::{Direction, Terms};
