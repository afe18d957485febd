//! What hosts send, and what can be read back of it.

pub mod doubt;
pub mod head;
pub mod ingest;
pub mod metrics;
pub mod parts;
pub mod past;
mod placement;
mod senders;
pub mod shown;
mod spark;
pub mod targets;
pub mod traffic;
mod trend;
