//! The typed client of a hub's API, and the `cairn` commands that use it.

mod api;
mod cells;
mod commands;
pub mod environment;
mod failure;
mod flags;
mod input;
mod lookup;
mod options;
pub mod output;
mod prelude;
mod reach;
mod reply;
mod rotation;
mod run;
mod saved;
mod times;
mod unmatched;
mod wire;

pub use run::{Command, run};
