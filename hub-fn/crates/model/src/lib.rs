//! The records and types that several layers of the hub share, with their pure rules. Nothing here does I/O.

pub mod access;
pub mod actor;
pub mod alerts;
pub mod block_state;
pub mod calendar;
pub mod caller;
pub mod error;
pub mod execution;
pub mod fields;
pub mod figures;
pub mod guard;
pub mod hidden;
pub mod host;
pub mod ids;
pub mod keyring;
pub mod layout;
pub mod periods;
pub mod rate_limit;
pub mod settings;
pub mod storage;
pub mod trigger_ref;
pub mod trusted_time;
