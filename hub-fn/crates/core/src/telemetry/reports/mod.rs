//! Stores hosts' reports in their heads, with the figures that are derived from them, and reads them back.

mod cadence;
pub mod container_logs;
pub mod crashes;
pub mod dropped;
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
pub mod trouble;
