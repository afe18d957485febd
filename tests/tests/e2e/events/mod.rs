//! Triggers, events and rules.

mod accounts;
mod alerts;
mod durability;
mod intake;
mod loops;
mod operating;
mod rules;
