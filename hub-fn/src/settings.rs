//! Fleet-wide settings. Only what the operator changed is stored, so the rest follows the defaults.

use std::sync::{Arc, Mutex, PoisonError};

use cairn_protocol::{Timestamp, delivery::Directives, limits::MAX_INTERVAL_SECONDS};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};

use crate::{
    access::Guard,
    alerts::{
        liveness::Tolerance,
        rules::{Applicable, Rule},
    },
    api::{ApiError, ApiResult, Call, Json, fields::Bounded},
    audit::{self, Audited, Event},
    history::Retention,
    hosts::{Host, HostId, Tag},
    hub::Hub,
    outbound,
    store::{Edit, Key, StoreError, StoreResult},
    updates::targets::Target,
};

const CACHE_SECONDS: i64 = 60;

pub type Interval = Bounded<1, MAX_INTERVAL_SECONDS>;
pub type Silence = Bounded<1, 31_536_000>;

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
pub struct Settings {
    /// A host that has been silent this long is `stale`.
    pub stale_after_seconds: Silence,
    /// A host that has been silent this long is `down`.
    pub down_after_seconds: Silence,
    pub sample_seconds: Interval,
    pub report_seconds: Interval,
    /// How often an agent asks for news between reports that are further apart than this.
    pub poll_seconds: Interval,
    /// Reports that one host may send in a minute before it gets 429.
    pub max_reports_per_minute: Bounded<1, 60_000>,
    pub raw_retention_hours: Bounded<2, 8760>,
    pub five_minute_retention_days: Bounded<1, 730>,
    /// Also how long a deleted host's history waits for a namesake.
    pub hourly_retention_days: Bounded<1, 730>,
    pub audit_retention_days: Bounded<1, 3650>,
    /// Whether a token that does not have Cairn's shape is looked up among the imported ones.
    pub accept_imported_tokens: bool,
    pub alert_retention_days: Bounded<1, 3650>,
    /// Also how long an idempotency key is remembered.
    pub event_retention_days: Bounded<2, 3650>,
    /// Events of one trigger that one credential may raise in a minute before it gets 429.
    pub max_events_per_minute: Bounded<1, 6000>,
    pub execution_retention_days: Bounded<1, 3650>,
    /// An alert that is still open and not acknowledged is told again this often. 0 is never.
    pub remind_after_seconds: Bounded<0, 31_536_000>,
    /// An alert that is raised this many times within `flap_window_seconds` is flapping. 0 or 1 is never.
    pub flap_count: Bounded<0, 100>,
    pub flap_window_seconds: Interval,
    /// It stops flapping once it has not changed for this long.
    pub flap_settle_seconds: Interval,
    /// How long an op can be signed and carried out. An agent's own limit wins, if it is shorter.
    pub op_life_hours: Bounded<1, 720>,
    /// Fetched after each sweep that succeeds, so that something outside notices when sweeps stop.
    pub sweep_ping_url: Option<String>,
    /// They have routes of their own.
    #[serde(skip_serializing)]
    #[schemars(skip)]
    pub alert_rules: Vec<Rule>,
    /// And so do these.
    #[serde(skip_serializing)]
    #[schemars(skip)]
    pub version_targets: Vec<Target>,
}

impl Default for Settings {
    fn default() -> Self {
        let directives = Directives::default();
        Self {
            stale_after_seconds: Bounded::clamped(1800),
            down_after_seconds: Bounded::clamped(3600),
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
        }
    }
}

impl Settings {
    pub fn directives(&self, host: &Host) -> Directives {
        let own = host.managed.desired.as_ref().map(|current| current.agent).unwrap_or_default();
        Directives {
            sample_seconds: own.sample_seconds.unwrap_or(self.sample_seconds.get()),
            report_seconds: own.report_seconds.unwrap_or(self.report_seconds.get()),
            poll_seconds: own.poll_seconds.unwrap_or(self.poll_seconds.get()),
            thresholds: Applicable::to(Some(&host.id), &host.tags, &self.alert_rules).thresholds(),
        }
    }

    pub fn tolerance(&self, host: &HostId, tags: &[Tag]) -> Tolerance {
        Tolerance::of(&Applicable::to(Some(host), tags, &self.alert_rules), self)
    }

    pub fn retention(&self) -> Retention {
        Retention {
            raw_seconds: self.raw_retention_hours.wide() * 3600,
            five_minute_seconds: self.five_minute_retention_days.wide() * 86_400,
            hourly_seconds: self.hourly_retention_days.wide() * 86_400,
        }
    }
}

/// Settings by name, as they are stored and as they are patched.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Changes(pub Map<String, Value>);

impl JsonSchema for Changes {
    fn schema_name() -> std::borrow::Cow<'static, str> {
        "SettingsPatch".into()
    }

    fn json_schema(schemas: &mut schemars::SchemaGenerator) -> schemars::Schema {
        let mut schema = Settings::json_schema(schemas);
        schema.insert("additionalProperties".into(), false.into());
        schema
    }
}

impl Changes {
    fn over_defaults(&self, hub: &Hub) -> Result<Settings, String> {
        let mut settings: Settings = serde_path_to_error::deserialize(&self.0).map_err(|error| error.to_string())?;
        if let Some(seconds) = hub.front.default_report_seconds.filter(|_| !self.0.contains_key("report_seconds")) {
            settings.report_seconds = seconds;
        }
        Ok(settings)
    }
}

#[derive(Default)]
pub struct SettingsCache(Mutex<Option<(Timestamp, Arc<Settings>)>>);

impl SettingsCache {
    fn get(&self, now: Timestamp) -> Option<Arc<Settings>> {
        let (read_at, settings) = self.0.lock().unwrap_or_else(PoisonError::into_inner).clone()?;
        (0..CACHE_SECONDS).contains(&now.seconds_since(read_at)).then_some(settings)
    }

    fn put(&self, now: Timestamp, settings: Settings) -> Arc<Settings> {
        let settings = Arc::new(settings);
        *self.0.lock().unwrap_or_else(PoisonError::into_inner) = Some((now, settings.clone()));
        settings
    }
}

fn key() -> Key<Changes> {
    Key::new("settings.json")
}

/// The settings as they were at most a minute ago.
pub async fn cached(hub: &Hub) -> StoreResult<Arc<Settings>> {
    match hub.settings.get(hub.clock.now()) {
        Some(settings) => Ok(settings),
        None => fresh(hub).await,
    }
}

pub async fn fresh(hub: &Hub) -> StoreResult<Arc<Settings>> {
    let settings = hub.records.read(&key()).await?.unwrap_or_default().over_defaults(hub);
    let settings = settings.map_err(|cause| StoreError::Corrupt { key: key().as_str().into(), cause })?;
    Ok(hub.settings.put(hub.clock.now(), settings))
}

pub async fn show(call: Call, (): ()) -> ApiResult<Json<Settings>> {
    let mut settings = Settings::clone(&*fresh(&call.hub).await?);
    // Whoever knows it can pass for a healthy sweep.
    settings.sweep_ping_url.take_if(|_| call.caller.reach.only().is_some());
    Ok(Json(settings))
}

pub async fn patch(call: Call, Json(patch): Json<Changes>) -> ApiResult<Json<Settings>> {
    let known = json!(Settings::default());
    if let Some(name) = patch.0.keys().find(|name| known.get(name).is_none()) {
        let names: Vec<&str> = known.as_object().into_iter().flat_map(Map::keys).map(String::as_str).collect();
        return Err(ApiError::invalid(format!("{name:?} is not a setting; the settings are {}", names.join(", "))));
    }
    if let Some(url) = patch.0.get("sweep_ping_url").and_then(Value::as_str) {
        outbound::check_url(url).map_err(|fault| ApiError::invalid(format!("sweep_ping_url: {fault}")))?;
    }
    let settings = audit::commit(&call.hub, &key(), |stored| {
        let mut stored = stored.unwrap_or_default();
        check_reserved(&call, &patch, &stored, &known)?;
        stored.0.extend(patch.0.clone());
        let settings = stored.over_defaults(&call.hub).map_err(ApiError::invalid)?;
        check_order(settings.stale_after_seconds, settings.down_after_seconds)?;
        Ok(Edit::write(stored, settings).audited(call.event("settings.update", "settings").with(json!(patch))))
    })
    .await?;
    call.hub.settings.put(call.now, settings.clone());
    Ok(Json(settings))
}

/// With these, a token could switch other tokens on and off, or wipe the record of what it did.
fn check_reserved(call: &Call, patch: &Changes, stored: &Changes, defaults: &Value) -> ApiResult<()> {
    let is_changed =
        |name: &str| patch.0.get(name).is_some_and(|new| new != stored.0.get(name).unwrap_or(&defaults[name]));
    match ["accept_imported_tokens", "audit_retention_days"].into_iter().find(|name| is_changed(name)) {
        Some(name) => Guard::AdminLogin
            .check(&call.caller)
            .map_err(|_| ApiError::insufficient(format!("changing {name} needs {}", Guard::AdminLogin.describe()))),
        None => Ok(()),
    }
}

/// `edit` answers with the event for the audit log.
pub async fn edit_rules(call: &Call, edit: impl Fn(&mut Vec<Rule>) -> ApiResult<Event>) -> ApiResult<()> {
    edit_list(call, "alert_rules", |settings| &mut settings.alert_rules, edit).await
}

/// As [`edit_rules`].
pub async fn edit_version_targets(call: &Call, edit: impl Fn(&mut Vec<Target>) -> ApiResult<Event>) -> ApiResult<()> {
    edit_list(call, "version_targets", |settings| &mut settings.version_targets, edit).await
}

async fn edit_list<T: Serialize>(
    call: &Call,
    name: &str,
    list: fn(&mut Settings) -> &mut Vec<T>,
    edit: impl Fn(&mut Vec<T>) -> ApiResult<Event>,
) -> ApiResult<()> {
    let settings = audit::commit(&call.hub, &key(), |stored| {
        let mut stored = stored.unwrap_or_default();
        let mut settings = stored.over_defaults(&call.hub).map_err(ApiError::internal)?;
        let event = edit(list(&mut settings))?;
        stored.0.insert(name.into(), json!(list(&mut settings)));
        Ok(Edit::write(stored, settings).audited(event))
    })
    .await?;
    call.hub.settings.put(call.now, settings);
    Ok(())
}

pub fn check_order(stale: Silence, down: Silence) -> ApiResult<()> {
    if stale > down {
        let (stale, down) = (stale.get(), down.get());
        return Err(ApiError::invalid(format!("stale_after_seconds ({stale}) is above down_after_seconds ({down})")));
    }
    Ok(())
}
