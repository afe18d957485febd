//! The `cairn` binary's commands, against a hub.

mod access;
mod alerts;
mod channels;
mod convergence;
mod cost;
mod credentials;
mod customers;
mod desired;
mod fleet;
mod guests;
mod hosts;
mod import;
mod ops;
mod output;
mod run_script;
mod transport;
mod typing;
mod versions;
