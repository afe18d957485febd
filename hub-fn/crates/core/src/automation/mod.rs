//! What events set off: triggers, automations, the actions that they run on hosts, and geo rules.

pub mod action_keys;
pub mod automations;
pub mod events;
pub mod executions;
pub mod geo;
pub mod trigger_api;
pub mod triggers;
