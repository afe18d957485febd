//! Deciding what is wrong and telling people: alerts, notifications, and the fleet's list.

pub mod alert_rules;
pub mod alerts;
pub mod fleet;
pub mod fleet_api;
pub mod guest_list;
pub mod names;
pub mod notify;
pub mod open_alerts;
pub mod silence_api;
