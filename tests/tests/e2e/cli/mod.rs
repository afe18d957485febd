//! The `cairn` binary's commands, against a hub.

mod access;
mod channels;
mod credentials;
mod customers;
mod hosts;
mod import;
mod output;
mod run_script;
mod terminal;
mod transport;
