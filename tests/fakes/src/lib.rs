//! Stand-ins for what surrounds the agent. This crate never uses the hub, so an edit there rebuilds no test of the agent.

pub mod agent;
#[cfg(unix)]
pub mod engine;
#[cfg(target_os = "linux")]
pub mod fixture;
pub mod machine;
pub mod operator;
pub mod promise;
