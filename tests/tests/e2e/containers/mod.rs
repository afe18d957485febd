//! Containers: what the hub keeps of them, and a real engine's as they come out of it.
mod alerts;
mod docker;
mod hub;
