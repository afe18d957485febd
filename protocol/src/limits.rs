//! How large things may be. The hub refuses past these limits, and the agent trims to them.

pub const MAX_BODY_BYTES: usize = 1 << 20;
pub const MAX_DECOMPRESSED_BYTES: usize = 4 << 20;
pub const MAX_JSON_DEPTH: usize = 32;
/// Lists are measured only once they are parsed, and a million empty entries would fill the memory first.
pub const MAX_JSON_OBJECTS: usize = 200_000;
pub const MAX_CONFIG_BYTES: usize = 1 << 20;
/// Containers, and guests.
pub const MAX_WORKLOADS: usize = 2000;
pub const MAX_CONTAINER_LOGS: usize = 20;
/// Disks, interfaces, and each other list in a report.
pub const MAX_DEVICES: usize = 256;
pub const MAX_PROBLEMS: usize = 64;
/// In each list of top processes.
pub const MAX_PROCESSES: usize = 32;
/// A name or a description in a report, such as that of the system, a process or a sensor.
pub const MAX_NAME_CHARS: usize = 256;
/// A path in a report, or a problem's message.
pub const MAX_TEXT_CHARS: usize = 1024;
pub const MAX_SAMPLES_PER_REPORT: usize = 2000;
/// The hub makes one write for each clock hour that a report has samples in.
pub const MAX_HOURS_PER_REPORT: usize = 26;
pub const MAX_SERIES_PER_SAMPLE: usize = 2000;
pub const MAX_SERIES_NAME_BYTES: usize = 300;
pub const MAX_INTERVAL_SECONDS: u32 = 86_400;

/// Whether sums and means of such values stay finite.
pub fn is_storable(value: f64) -> bool {
    value.abs() <= 1e30
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("the report has {found} {what}, and the limit is {limit}")]
pub struct LimitExceeded {
    pub what: &'static str,
    pub found: usize,
    pub limit: usize,
}
