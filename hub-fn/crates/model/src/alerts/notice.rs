//! What the alerts hand to the notifications: one thing that somebody should be told.

use cairn_protocol::Timestamp;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::ids::HostId;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
#[schemars(rename = "AlertKind")]
pub enum Kind {
    HostStale,
    HostDown,
    /// Only ever a notice: the end of `host_stale` or `host_down`.
    HostRecovered,
    /// The host says that the guest is not running.
    GuestDown,
    /// The guest's own reports have stopped, though the host says that it runs.
    GuestSilent,
    /// Data that the guest once had is missing, and the agent will not start it empty.
    GuestHeld,
    /// The guest has data and no backup.
    GuestUnprotected,
    Cpu,
    Memory,
    Swap,
    DiskSpace,
    DiskInodes,
    /// The value is the days left at the present trend.
    DiskFilling,
    Load,
    Temperature,
    UnitFailed,
    ContainerStopped,
    ContainerUnhealthy,
    ContainerRestarting,
    TrafficQuota,
    ClockSkew,
    /// Two machines are using one host's token.
    TokenConflict,
    BackupMissed,
    BackupFailed,
    /// The subject is a target that backups no longer go to, or a guest that they leave out. A long restore has none.
    BackupsStopped,
    /// The backup key has backups, and the hub has no escrow of it.
    EscrowMissing,
    RestoreTestFailed,
    /// The subject is the target's `durable_id`.
    StorageUnreachable,
    TunnelUnhealthy,
    /// About an API token or a service account, and no host.
    TokenExpiring,
    /// About the geo rule of a domain, and no host.
    GeoFailed,
}

impl Kind {
    pub fn is_about_a_host(self) -> bool {
        !matches!(self, Self::TokenExpiring | Self::GeoFailed)
    }

    /// As it is on the wire.
    pub fn name(self) -> String {
        serde_json::json!(self).as_str().unwrap_or_default().to_owned()
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Severity {
    Warning,
    Critical,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
#[schemars(rename = "AlertEvent")]
pub enum Event {
    Raised,
    /// From warning to critical.
    Escalated,
    /// Still so, and not acknowledged.
    Reminder,
    /// It keeps coming and going. Nothing more is said until it settles.
    Flapping,
    Resolved,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Notice {
    /// The same however often the notice is handed on.
    pub id: String,
    pub alert_id: String,
    pub at: Timestamp,
    pub event: Event,
    pub kind: Kind,
    pub severity: Severity,
    pub host: Option<HostId>,
    /// The disk, sensor, unit, container, guest, backup target or token. A host chose this text: it is untrusted.
    pub subject: Option<String>,
    pub value: Option<f64>,
    /// When the trouble began.
    pub since: Timestamp,
    /// One line of technical English, without the host's name. Untrusted, as it quotes the subject.
    pub summary: String,
    /// What earlier notices of this alert said. Whoever was sent one of those is owed its end, and nobody else is.
    pub announced: Vec<(Kind, Severity)>,
    /// More hosts are about to fail in the same way. Waiting until then makes one message of them all.
    pub hold_until: Option<Timestamp>,
}
