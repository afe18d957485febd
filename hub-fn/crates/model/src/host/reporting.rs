//! What is known of how a host reports. Its stale and down times follow from that.

use cairn_protocol::Timestamp;
use serde::{Deserialize, Serialize};

/// The interval that is assumed of a sender until it has said or shown one, and the longest that gaps can teach.
pub const UNKNOWN_INTERVAL_SECONDS: u32 = 900;

#[serde_with::skip_serializing_none]
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Reporting {
    /// `agent.report_seconds` of its desired state.
    pub desired_seconds: Option<u32>,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub sleeps: bool,
    pub pace: Option<Pace>,
}

/// When the next report is due, going by the last.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Pace {
    pub seconds: u32,
    /// The sender gave its interval. Otherwise `seconds` is an estimate.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub is_declared: bool,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub is_rebooting: bool,
}

/// A time in which the hub could take no report.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Absence {
    pub from: Timestamp,
    pub until: Timestamp,
}
