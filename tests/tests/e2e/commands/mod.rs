//! Commands: the hub's part, the agent's, and both together on a real engine.
mod agent;
mod docker;
mod hub;
