//! The agent's local API, the hub's calls to it, and mutual TLS in both directions.
mod credentials;
mod direct;
mod guests;
mod mutual;
mod rig;
