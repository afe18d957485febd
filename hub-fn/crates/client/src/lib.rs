//! The typed client of a hub's API, and the `cairn` commands that use it.

mod api;
mod cells;
mod commands;
pub mod environment;
mod failure;
mod input;
mod options;
pub mod output;
mod reach;
mod rotation;
mod run;
mod saved;
mod times;

pub use run::{Command, run};
