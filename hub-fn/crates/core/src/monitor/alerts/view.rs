//! An alert as the API shows it and as history keeps it.

use cairn_model::{
    HostId, Note,
    alerts::{Kind, Severity},
};
use cairn_protocol::Timestamp;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[schemars(rename = "Alert", extend("additionalProperties" = true))]
pub struct AlertView {
    pub id: String,
    pub kind: Kind,
    /// In history, the worst that it reached.
    pub severity: Severity,
    /// Null for an alert about a token.
    pub host: Option<HostId>,
    /// The disk, sensor, unit, container, guest, backup target or token.
    pub subject: Option<String>,
    pub value: Option<f64>,
    pub summary: String,
    /// When the trouble began.
    pub since: Timestamp,
    pub raised_at: Timestamp,
    pub resolved_at: Option<Timestamp>,
    /// It ended without recovering: its subject is gone, its host was deleted or blocked, or its rule was changed.
    pub withdrawn: bool,
    pub flapping: bool,
    pub silenced: bool,
    /// Whether a notice of it was handed to the channels.
    pub notified: bool,
    pub acknowledged: Option<Acknowledgement>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[schemars(extend("additionalProperties" = true))]
pub struct Acknowledgement {
    pub by: String,
    pub at: Timestamp,
    pub note: Option<Note>,
}
