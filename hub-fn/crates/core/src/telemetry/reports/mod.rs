//! What hosts send, and what can be read back of it.

pub mod first_seen;
pub mod freshness;
pub mod head;
pub mod ingest;
pub mod metrics;
pub mod parts;
mod runs;
mod sample_times;
pub mod shown;
mod sparkline;
pub mod targets;
pub mod traffic;
mod trend;
