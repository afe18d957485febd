//! How samples travel: numbered batches up, receipts down.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::{Timestamp, ranges::Ranges, text};

/// The longest that the hub holds `GET /wait`.
pub const MAX_WAIT_SECONDS: u32 = 55;

/// The batching fields of a report. Without them the hub takes one sample from the report itself.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
pub struct Delivery {
    /// The sending process.
    pub run_id: RunId,
    /// Rises with each request of the run, so that a delayed report never replaces a newer one.
    #[serde(default)]
    pub report_seq: u64,
    /// The sender's clock as the request left. The hub measures clock skew by it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub sent_at: Option<Timestamp>,
    #[serde(default)]
    pub batches: Vec<Batch>,
    /// How often the sender reports. Absent if something else sets its pace, as cron does for `run --once`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub interval: Option<ReportInterval>,
    /// The machine is rebooting, and this is the sender's last request until it is back.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub rebooting: bool,
}

/// The report interval that is in force at a sender.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
pub struct ReportInterval {
    pub seconds: u32,
    /// It comes from the sender's own settings, so the hub's do not change it.
    #[serde(default)]
    pub is_own: bool,
}

/// Samples of one run, which need not be the sending run: a spool outlives a restart.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
pub struct Batch {
    pub run_id: RunId,
    pub samples: Vec<Sample>,
}

/// One reading. Its run id and `seq` identify it for ever.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
pub struct Sample {
    pub seq: u64,
    pub at: Timestamp,
    /// By series name. An unknown value is absent or null.
    pub values: Values,
}

pub type Values = BTreeMap<String, Option<f64>>;

/// Made at random each time an agent starts.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(try_from = "String")]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema), schemars(extend("pattern" = "^[A-Za-z0-9_-]{1,64}$")))]
pub struct RunId(String);

impl RunId {
    pub fn from_random(bytes: [u8; 8]) -> Self {
        Self(format!("{:016x}", u64::from_be_bytes(bytes)))
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl TryFrom<String> for RunId {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        if text::is_plain(&text, b"-_") && (1..=64).contains(&text.len()) {
            Ok(Self(text))
        } else {
            Err("a run id is 1 to 64 letters, digits, '-' or '_'")
        }
    }
}

/// The answer to a report. A sender drops only the samples that this names.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
pub struct Receipt {
    /// The id of the host that the report was filed under.
    pub host: String,
    pub received_at: Timestamp,
    /// Samples of this request that are durable, whether stored now or before.
    #[serde(default)]
    pub stored: Vec<RunRanges>,
    /// Samples dated in the future or beyond retention, or whose hour is full. Sending them again would not help.
    #[serde(default)]
    pub discarded: Vec<RunRanges>,
    /// Why they were discarded, in words for a log.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub discarded_because: Option<String>,
    #[serde(default)]
    pub directives: Directives,
    /// For `GET /wait`. Absent where the hub cannot hold a request, and for a shared token.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub ticket: Option<String>,
    #[cfg(feature = "manage")]
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub orders: Option<crate::orders::Orders>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
pub struct RunRanges {
    pub run_id: RunId,
    pub ranges: Ranges,
}

/// The answer to `GET /poll`, which an agent asks between reports that are far apart.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
pub struct Poll {
    pub host: String,
    pub now: Timestamp,
    #[serde(default)]
    pub directives: Directives,
    /// For `GET /wait`. Absent where the hub cannot hold a request, and for a shared token.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub ticket: Option<String>,
    #[cfg(feature = "manage")]
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub orders: Option<crate::orders::Orders>,
}

/// The answer to `GET /wait`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
pub struct Waited {
    /// Something may have changed since the ticket was given, and a poll will say what.
    pub news: bool,
}

/// What the hub asks of an agent. An interval in the agent's own settings wins.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
pub struct Directives {
    pub sample_seconds: u32,
    pub report_seconds: u32,
    pub poll_seconds: u32,
    /// A sample that crosses one of these, either way, may be worth an early report.
    pub thresholds: Vec<Threshold>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
pub struct Threshold {
    /// A series name without its label: `disk.used_pct` stands for every disk.
    pub metric: String,
    pub level: f64,
}

impl Default for Directives {
    fn default() -> Self {
        Self { sample_seconds: 15, report_seconds: 60, poll_seconds: 60, thresholds: Vec::new() }
    }
}
