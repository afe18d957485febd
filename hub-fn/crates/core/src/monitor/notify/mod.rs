//! Telling people: channels, routing, grouping, delivery and its log.
//!
//! Each channel has one object, its queue. A notice enters it together with the memory of its id, and a message leaves
//! it together with its line in the log, so no crash parts the two. The agenda says which queues need a look.

mod agenda;
pub mod api;
mod bulletin;
mod channel;
pub mod choices;
mod compose;
mod deliver;
pub mod edit;
mod enqueue;
mod grouping;
mod languages;
pub mod log;
mod queue;
mod seen;
mod services;
pub mod text;
mod told;

pub use bulletin::{Bulletin, has_channel, post};
pub use channel::check_secrets;
pub use deliver::deliver;
pub use enqueue::enqueue;
