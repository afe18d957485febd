//! Keys, executions, and the agent that runs them.

mod agent;
mod executions;
mod keys;
pub mod kit;
mod operating;
mod signed;
mod tokens;
pub mod whole;
