//! The terms of an alert rule: its levels, its delay and whatever else its kind takes.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::Severity;
use crate::{
    calendar::ClockTime,
    fields::{Bounded, Silence},
};

pub type ForSeconds = Bounded<0, 604_800>;
pub type DayCount = Bounded<1, 31>;

/// Each kind has only some of these.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Terms {
    pub enabled: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub warning: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub critical: Option<f64>,
    /// The alert ends once the figure is back past this.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub clear: Option<f64>,
    /// For a kind that is a condition, and so has no levels.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub severity: Option<Severity>,
    /// How long the trouble must last, without a break, before there is an alert.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub for_seconds: Option<ForSeconds>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub stale_after_seconds: Option<Silence>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub down_after_seconds: Option<Silence>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub quota_bytes: Option<u64>,
    /// The day of the month, in UTC, on which the quota starts again.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reset_day: Option<DayCount>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub direction: Option<Direction>,
    /// In the customer's time zone.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub deadline: Option<ClockTime>,
    /// At each deadline, a backup must have succeeded within this many days.
    #[serde(skip_serializing_if = "Option::is_none")]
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
