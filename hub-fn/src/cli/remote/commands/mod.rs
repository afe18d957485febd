//! One module for each command or group of commands.

pub mod accounts;
pub mod alerts;
pub mod assets;
pub mod audit;
pub mod channels;
pub mod containers;
pub mod customers;
pub mod desired;
pub mod enrolment_tokens;
pub mod executions;
pub mod geo;
pub mod guests;
pub mod hosts;
pub mod installers;
pub mod keys;
pub mod login;
pub mod operator_keys;
pub mod ops;
pub mod recovery;
pub mod releases;
pub mod settings;
pub mod status;
pub mod storage;
pub mod tokens;
pub mod updates;
pub mod users;
