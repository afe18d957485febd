//! Telling people: channels, routing, grouping, delivery and its log.
//!
//! Each channel has one stored object, its queue. One write adds a notice and remembers its id, and one write removes a
//! message and logs it, so a crash never leaves one without the other. The schedule says when each queue is due.

mod announced;
pub mod api;
mod channel;
pub mod choices;
mod compose;
mod deliver;
pub mod direct;
mod edit;
mod enqueue;
mod event_notice;
pub mod failing;
pub mod fields;
mod first_channel;
mod grouping;
mod languages;
pub mod log;
mod message;
mod owners;
mod queue;
mod routing;
mod schedule;
mod seen;
mod send;
pub mod services;
pub mod text;
mod trouble;
mod wording;

pub use channel::check_secrets;
pub use deliver::{Delivered, deliver};
pub use enqueue::enqueue;
pub use event_notice::{EventNotice, has_channel, post};
pub(crate) use {channel::Channels, queue::Queue, schedule::Schedule};
