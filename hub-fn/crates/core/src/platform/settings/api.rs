//! `/settings`, and edits to the lists that are kept with the settings.

use cairn_model::{
    ApiError, ApiResult, Guard, Scope, Settings,
    alerts::rule::AlertRule,
    hidden::HIDDEN,
    settings::{check_order, version_target::Target},
    spelling,
};
use cairn_store::Edit;
use serde::Serialize;
use serde_json::{Map, Value, json};

use super::{
    Changes, fresh,
    shown::{DERIVABLE, DERIVED, ShownSettings},
    stored::key,
};
use crate::platform::{
    api::{Call, Json},
    audit::{self, Audited, Event},
    hub::Hub,
    outbound,
};

pub async fn show(call: Call, (): ()) -> ApiResult<Json<ShownSettings>> {
    let mut settings = Settings::clone(&*fresh(&call.hub).await?);
    // The URL is a secret: anyone who knows it can fake a healthy sweep.
    settings.sweep_ping_url.take_if(|_| call.caller.reach.only().is_some());
    if !call.caller.holds(Scope::SettingsWrite) {
        settings.sweep_ping_url = settings.sweep_ping_url.map(|_| HIDDEN.into());
    }
    Ok(Json(ShownSettings::of(settings)))
}

pub async fn patch(call: Call, Json(mut patch): Json<Changes>) -> ApiResult<Json<ShownSettings>> {
    let known = json!(Settings::default());
    if let Some(name) = patch.0.keys().find(|name| known.get(name).is_none() && *name != DERIVED) {
        let names: Vec<&str> = known.as_object().into_iter().flat_map(Map::keys).map(String::as_str).collect();
        let hint = spelling::hint(name, names.iter().copied());
        return Err(ApiError::invalid(format!(
            "{name:?} is not a setting{hint}; the settings are {}",
            names.join(", ")
        )));
    }
    if patch.0.contains_key(DERIVED) {
        ShownSettings::of(Settings::clone(&*fresh(&call.hub).await?)).drop_echoes(&mut patch.0);
    }
    let patch = patch.with_durations_as_numbers().map_err(ApiError::invalid)?;
    if let Some(url) = patch.0.get("sweep_ping_url").and_then(Value::as_str) {
        outbound::check_url(url).map_err(|fault| ApiError::invalid(format!("sweep_ping_url: {fault}")))?;
    }
    let settings = audit::commit(&call.hub, &key(), |stored| {
        let mut stored = stored.unwrap_or_default();
        check_reserved(&call, &patch, &stored, &known)?;
        stored.0.extend(patch.0.clone());
        stored.0.retain(|name, value| !(value.is_null() && DERIVABLE.contains(&name.as_str())));
        let settings = stored.over_defaults(&call.hub).map_err(ApiError::invalid)?;
        if let Some((stale, down)) = settings.stale_after_seconds.zip(settings.down_after_seconds) {
            check_order(stale, down)?;
        }
        Ok(Edit::write(stored.sealed(&call.hub), settings)
            .audited(call.event("settings.update", "settings").with(json!(patch))))
    })
    .await?;
    call.hub.settings.put(call.now, settings.clone());
    Ok(Json(ShownSettings::of(settings)))
}

/// Only an admin's login may change two settings. With them a token could switch other tokens on and off, or erase its
/// own audit trail.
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

/// Edits the alert rules. `edit` returns the event for the audit log.
pub async fn edit_rules(call: &Call, edit: impl Fn(&mut Vec<AlertRule>) -> ApiResult<Event>) -> ApiResult<()> {
    edit_list(&call.hub, ALERT_RULES, |rules| edit(rules).map(Some)).await
}

/// Edits the version targets. `edit` returns the event for the audit log.
pub async fn edit_version_targets(call: &Call, edit: impl Fn(&mut Vec<Target>) -> ApiResult<Event>) -> ApiResult<()> {
    edit_list(&call.hub, VERSION_TARGETS, |targets| edit(targets).map(Some)).await
}

/// A list that is stored with the settings: its name there, and its field.
pub type StoredList<T> = (&'static str, fn(&mut Settings) -> &mut Vec<T>);

pub const ALERT_RULES: StoredList<AlertRule> = ("alert_rules", |settings| &mut settings.alert_rules);
pub const VERSION_TARGETS: StoredList<Target> = ("version_targets", |settings| &mut settings.version_targets);

/// `edit` returns the event for the audit log, or `None` if it has changed nothing.
pub async fn edit_list<T: Serialize>(
    hub: &Hub,
    (name, list): StoredList<T>,
    edit: impl Fn(&mut Vec<T>) -> ApiResult<Option<Event>>,
) -> ApiResult<()> {
    let settings = audit::commit(hub, &key(), |stored| {
        let mut stored = stored.unwrap_or_default();
        let mut settings = stored.over_defaults(hub).map_err(ApiError::internal)?;
        let before = json!(list(&mut settings));
        let Some(event) = edit(list(&mut settings))? else { return Ok(Edit::keep(settings)) };
        let items = stored.0.entry(name).or_insert(json!([]));
        *items = cairn_store::with_newer_fields(items, &before, json!(list(&mut settings)));
        Ok(Edit::write(stored.sealed(hub), settings).audited(event))
    })
    .await?;
    hub.settings.put(hub.clock.now(), settings);
    Ok(())
}
