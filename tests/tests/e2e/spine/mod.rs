//! The store, the hub's core, and the agent against it.

mod budgets;
mod crowding;
mod doctor;
mod history;
mod hosts;
mod ingest;
mod machine;
mod outage;
mod quirks;
mod records;
mod startup;
mod store;
mod waiting;
