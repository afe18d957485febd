//! What a rule says, and what it says by default.

use std::{collections::BTreeMap, sync::LazyLock};

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Kind, Severity};
use crate::{
    calendar::ClockTime,
    fields::{Bounded, Silence},
};

pub type Patience = Bounded<0, 604_800>;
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
    /// For a kind that is either so or not, and has no levels.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub severity: Option<Severity>,
    /// How long it must be so, without a break, before there is an alert.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub for_seconds: Option<Patience>,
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

/// The kinds that have rules. `host_down` also stands for `host_stale`.
pub static BUILT_IN: LazyLock<BTreeMap<Kind, Terms>> = LazyLock::new(|| {
    use Kind::*;
    use Severity::{Critical, Warning};
    let on = Terms { enabled: true, ..Terms::default() };
    let lasting = |seconds| Terms { for_seconds: Some(Bounded::clamped(seconds)), ..on.clone() };
    let fact = |severity, seconds| Terms { severity: Some(severity), ..lasting(seconds) };
    let levels = |warning, critical, clear, seconds| Terms {
        warning: Some(warning),
        critical,
        clear: Some(clear),
        ..lasting(seconds)
    };
    let first = Some(Bounded::clamped(1));
    BTreeMap::from([
        (HostDown, on.clone()),
        (GuestDown, fact(Critical, 120)),
        (GuestSilent, Terms { severity: Some(Warning), ..on.clone() }),
        (GuestHeld, fact(Critical, 0)),
        (GuestUnprotected, fact(Warning, 0)),
        (Cpu, levels(90.0, None, 80.0, 900)),
        (Memory, levels(90.0, Some(97.0), 85.0, 300)),
        (Swap, levels(90.0, None, 80.0, 1800)),
        (DiskSpace, levels(90.0, Some(95.0), 88.0, 0)),
        (DiskInodes, levels(90.0, Some(95.0), 88.0, 0)),
        (DiskFilling, levels(7.0, Some(2.0), 10.0, 0)),
        (Load, levels(2.0, None, 1.5, 900)),
        (Temperature, levels(85.0, Some(95.0), 80.0, 300)),
        (UnitFailed, fact(Warning, 0)),
        (ContainerStopped, fact(Warning, 120)),
        (ContainerUnhealthy, fact(Warning, 120)),
        (ContainerRestarting, fact(Warning, 300)),
        (
            TrafficQuota,
            Terms { reset_day: first, direction: Some(Direction::Both), ..levels(80.0, Some(100.0), 80.0, 0) },
        ),
        (ClockSkew, levels(120.0, None, 60.0, 300)),
        (TokenConflict, fact(Warning, 0)),
        (BackupMissed, Terms { deadline: "09:00".parse().ok(), every_days: first, ..fact(Critical, 0) }),
        (BackupFailed, fact(Critical, 0)),
        (BackupsStopped, fact(Critical, 0)),
        (EscrowMissing, fact(Warning, 0)),
        (RestoreTestFailed, fact(Critical, 0)),
        (StorageUnreachable, fact(Critical, 120)),
        (TunnelUnhealthy, fact(Critical, 300)),
        (TokenExpiring, Terms { for_seconds: None, ..levels(6.0, None, 6.0, 0) }),
        (GeoFailed, fact(Warning, 300)),
    ])
});

impl Kind {
    /// A figure times this is worse the greater it is. Days and hours left are worse the fewer they are.
    pub fn sign(self) -> f64 {
        if matches!(self, Self::DiskFilling | Self::TokenExpiring) { -1.0 } else { 1.0 }
    }

    /// The kind under which rules, silences and watches know this one.
    #[must_use]
    pub fn family(self) -> Self {
        if matches!(self, Self::HostStale | Self::HostRecovered) { Self::HostDown } else { self }
    }
}

impl Kind {
    pub fn has_subjects(self) -> bool {
        use Kind::*;
        !matches!(
            self,
            HostDown | Cpu | Memory | Swap | Load | TrafficQuota | ClockSkew | TokenConflict | TunnelUnhealthy
        )
    }
}
