//! Takes in an agent's report, and answers with what the agent should do next.

pub mod api;
mod management;
mod news;
mod orders;
mod reporter;

pub use management::undo_command;
