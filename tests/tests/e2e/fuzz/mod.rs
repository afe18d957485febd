//! Damaged input of every kind that Cairn parses itself. None may panic, overflow, or pass for a credential.

mod agent;
mod damage;
mod hub;
