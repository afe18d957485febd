//! The terms of an alert rule: its levels, its delay and whatever else its kind takes.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::Severity;
use crate::{
    calendar::ClockTime,
    fields::{Bounded, Days, Seconds, Silence},
};

pub type ForSeconds = Seconds<0, 604_800>;
pub type DayCount = Days<1, 31>;
pub type DayOfMonth = Bounded<1, 31>;

/// Each kind has only some of these.
#[serde_with::skip_serializing_none]
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Terms {
    pub enabled: bool,
    pub warning: Option<f64>,
    pub critical: Option<f64>,
    /// The alert ends once the figure is back past this.
    pub clear: Option<f64>,
    /// For a kind that is a condition, and so has no levels.
    pub severity: Option<Severity>,
    /// How long the trouble must last, without a break, before there is an alert.
    pub for_seconds: Option<ForSeconds>,
    pub stale_after_seconds: Option<Silence>,
    pub down_after_seconds: Option<Silence>,
    pub quota_bytes: Option<u64>,
    /// The day of the month, in UTC, on which the quota starts again.
    pub reset_day: Option<DayOfMonth>,
    pub direction: Option<Direction>,
    /// In the customer's time zone.
    pub deadline: Option<ClockTime>,
    /// At each deadline, a backup must have succeeded within this many days.
    pub every_days: Option<DayCount>,
}

/// Which traffic counts against a quota.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Direction {
    Received,
    Sent,
    Both,
}
