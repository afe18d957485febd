//! Fleet-wide settings.

mod retention;
mod tolerance;
pub mod version_target;

use cairn_protocol::delivery::Directives;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use self::version_target::Target;
use crate::{
    alerts::rule::{AlertRule, Applicable},
    error::{ApiError, ApiResult},
    fields::{Bounded, Days, Hours, Interval, Seconds, Silence},
    host::{
        Host,
        reporting::{Pace, Reporting},
    },
    ids::{HostId, Tag},
    rate_limit::Rate,
};

pub use retention::Retention;
pub use tolerance::{Crossing, Tolerance, longest_gap};

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
pub struct Settings {
    /// A host that has been silent this long is `stale`. Unless it is set, it is two of the host's report intervals and 30 s.
    #[schemars(with = "Silence")]
    pub stale_after_seconds: Option<Silence>,
    /// A host that has been silent this long is `down`. Unless it is set, it is four intervals and 60 s.
    #[schemars(with = "Silence")]
    pub down_after_seconds: Option<Silence>,
    pub sample_seconds: Interval,
    pub report_seconds: Interval,
    /// How often an agent asks for news between reports that are further apart than this.
    pub poll_seconds: Interval,
    /// Reports that one host may send in a minute before it gets 429.
    pub max_reports_per_minute: Bounded<1, 60_000>,
    pub raw_retention_hours: Hours<2, 8760>,
    pub five_minute_retention_days: Days<1, 730>,
    /// Also how long a deleted host's history waits for a namesake.
    pub hourly_retention_days: Days<1, 730>,
    pub audit_retention_days: Days<1, 3650>,
    /// Whether a token that does not have Cairn's shape is looked up among the imported ones.
    pub accept_imported_tokens: bool,
    pub alert_retention_days: Days<1, 3650>,
    /// Also how long an idempotency key is remembered.
    pub event_retention_days: Days<2, 3650>,
    /// Events of one trigger that one credential may raise in a minute before it gets 429.
    pub max_events_per_minute: Bounded<1, 6000>,
    pub execution_retention_days: Days<1, 3650>,
    /// An alert that is still open and not acknowledged is told again this often. 0 is never.
    pub remind_after_seconds: Seconds<0, 31_536_000>,
    /// An alert that is raised this many times within `flap_window_seconds` is flapping. 0 or 1 is never.
    pub flap_count: Bounded<0, 100>,
    pub flap_window_seconds: Interval,
    /// It stops flapping once it has not changed for this long.
    pub flap_settle_seconds: Interval,
    /// How long an op can be signed and carried out. An agent's own limit wins, if it is shorter.
    pub op_life_hours: Hours<1, 720>,
    /// Fetched after each sweep that succeeds, so that something outside notices when sweeps stop. It reads as
    /// `(hidden)` without `settings:write`, and as null to a caller who is limited to some customers.
    pub sweep_ping_url: Option<String>,
    /// Stored here, but read and edited through routes of their own.
    #[serde(skip_serializing)]
    #[schemars(skip)]
    pub alert_rules: Vec<AlertRule>,
    /// Stored here, but read and edited through routes of their own.
    #[serde(skip_serializing)]
    #[schemars(skip)]
    pub version_targets: Vec<Target>,
    /// The object key that the migration from version 0.1.0 has reached.
    #[serde(skip_serializing)]
    #[schemars(skip)]
    pub migrated_to: String,
}

impl Default for Settings {
    fn default() -> Self {
        let directives = Directives::default();
        Self {
            stale_after_seconds: None,
            down_after_seconds: None,
            sample_seconds: Bounded::clamped(directives.sample_seconds),
            report_seconds: Bounded::clamped(directives.report_seconds),
            poll_seconds: Bounded::clamped(directives.poll_seconds),
            max_reports_per_minute: Bounded::clamped(120),
            raw_retention_hours: Bounded::clamped(48),
            five_minute_retention_days: Bounded::clamped(35),
            hourly_retention_days: Bounded::clamped(400),
            audit_retention_days: Bounded::clamped(400),
            accept_imported_tokens: false,
            alert_retention_days: Bounded::clamped(400),
            event_retention_days: Bounded::clamped(30),
            max_events_per_minute: Bounded::clamped(600),
            execution_retention_days: Bounded::clamped(30),
            remind_after_seconds: Bounded::clamped(0),
            flap_count: Bounded::clamped(3),
            flap_window_seconds: Bounded::clamped(3600),
            flap_settle_seconds: Bounded::clamped(1800),
            op_life_hours: Bounded::clamped(24),
            sweep_ping_url: None,
            alert_rules: Vec::new(),
            version_targets: Vec::new(),
            migrated_to: String::new(),
        }
    }
}

impl Settings {
    pub fn directives(&self, host: &Host) -> Directives {
        let own = host.managed.desired.as_ref().map(|current| current.agent).unwrap_or_default();
        let rules = Applicable::to(Some(&host.id), &host.tags, &self.alert_rules);
        Directives {
            sample_seconds: own.sample_seconds.unwrap_or(self.sample_seconds.get()),
            report_seconds: Tolerance::of(&rules, self, host.reporting(None)).asked_seconds,
            poll_seconds: own.poll_seconds.unwrap_or(self.poll_seconds.get()),
            thresholds: rules.thresholds(),
        }
    }

    pub fn tolerance(&self, host: &HostId, tags: &[Tag], reporting: Reporting) -> Tolerance {
        Tolerance::of(&Applicable::to(Some(host), tags, &self.alert_rules), self, reporting)
    }

    /// `pace` is from the host's head. A guest's own reports have none.
    pub fn tolerance_of(&self, host: &Host, pace: Option<Pace>) -> Tolerance {
        self.tolerance(&host.id, &host.tags, host.reporting(pace))
    }

    /// How often one host or guest may report.
    pub fn report_rate(&self) -> Rate {
        let per_minute = self.max_reports_per_minute.wide();
        Rate { burst: per_minute, every_millis: 60_000 / per_minute }
    }

    pub fn retention(&self) -> Retention {
        Retention {
            raw_seconds: self.raw_retention_hours.wide() * 3600,
            five_minute_seconds: self.five_minute_retention_days.wide() * 86_400,
            hourly_seconds: self.hourly_retention_days.wide() * 86_400,
        }
    }
}

pub fn check_order(stale: Silence, down: Silence) -> ApiResult<()> {
    if stale > down {
        let (stale, down) = (stale.get(), down.get());
        return Err(ApiError::invalid(format!("stale_after_seconds ({stale}) is above down_after_seconds ({down})")));
    }
    Ok(())
}
