//! Whether a host is alive, by the hub's clock alone.

use cairn_protocol::Timestamp;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use strum::{IntoStaticStr, VariantArray};

/// How far the clocks of a hub's instances may be apart.
const SKEW_SECONDS: i64 = 300;

/// From what needs attention least to what needs it most.
#[derive(
    Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema, IntoStaticStr, VariantArray,
)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum Status {
    Up,
    /// Silent, and marked as a host that sleeps.
    Asleep,
    /// Has never reported.
    New,
    Stale,
    Down,
}

/// A host's status, and what qualifies `up`.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, JsonSchema)]
pub struct Liveness {
    pub status: Status,
    /// It is `up`, but has missed a report.
    pub late: bool,
    /// It is `up`, has announced a reboot, and is not back yet.
    pub rebooting: bool,
}

impl Liveness {
    /// As a list of hosts shows it.
    pub fn word(self) -> &'static str {
        match self {
            Self { rebooting: true, .. } => "rebooting",
            Self { late: true, .. } => "late",
            Self { status, .. } => status.name(),
        }
    }
}

impl Status {
    /// Whether `at` lies in the future, which means that the hub's clock has been set back.
    pub fn is_misdated(at: Timestamp, now: Timestamp) -> bool {
        at.seconds_since(now) > SKEW_SECONDS
    }

    pub fn of(last_seen_at: Option<Timestamp>, stale_seconds: i64, down_seconds: i64, now: Timestamp) -> Self {
        // The report's age is unknown until a sweep corrects its date.
        if last_seen_at.is_some_and(|at| Self::is_misdated(at, now)) {
            return Self::Stale;
        }
        match last_seen_at.map(|at| now.seconds_since(at)) {
            None => Self::New,
            Some(silence) if silence >= down_seconds => Self::Down,
            Some(silence) if silence >= stale_seconds => Self::Stale,
            Some(_) => Self::Up,
        }
    }

    pub fn name(self) -> &'static str {
        self.into()
    }
}
