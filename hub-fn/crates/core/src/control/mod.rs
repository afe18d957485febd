//! What operators ask of hosts: desired state, signed ops, commands, storage, recovery and updates.

pub mod commands;
pub mod config_documents;
pub mod desired;
pub mod desired_yaml;
pub mod direct;
pub mod guest_config;
pub mod operator_keys;
pub mod ops;
pub mod recovery;
pub mod storage;
pub mod updates;
