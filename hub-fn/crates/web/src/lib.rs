//! The dashboard. Pages are rendered here from the API's own handlers, behind the API's own guards; every change is
//! a call to the API, made by the scripts in `assets/`. Whatever a host reports is untrusted text.

mod alerts;
mod apps;
mod assets;
mod audit;
mod channels;
mod commands;
mod compose;
mod convergence;
mod customers;
mod desired;
mod desired_form;
mod events;
mod executions;
mod fleet;
mod geo;
mod guests;
mod host;
mod host_list;
mod host_parts;
mod install;
mod installer;
mod keys;
mod kit;
mod login;
mod ops;
mod router;
mod rules;
mod settings;
mod silences;
mod storage;
mod tokens;
mod updates;
mod users;

pub use kit::layout::not_found;
pub use router::router;
