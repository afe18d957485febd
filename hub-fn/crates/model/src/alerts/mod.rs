//! The kinds of alert, the alert rules that say when to raise one, and the notices that tell of one.

pub mod container_end;
mod kind;
mod notice;
pub mod rule;
mod sentence;
pub mod terms;

pub use kind::Kind;
pub use notice::{Event, Notice, Severity, bounded_details};
pub use terms::{Direction, Terms};
