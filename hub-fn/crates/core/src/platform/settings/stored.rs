//! Stores and caches the settings. Only what the operator changed is stored, so the rest follows the defaults.

use cairn_model::{Prefix, Settings, keyring::Sealed};
use std::sync::Arc;

use cairn_store::{Edit, ObjectKey, StoreError, StoreResult};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};

use super::salvage::{salvage, stand_in};
use super::shown::{DERIVABLE, DERIVED};
use crate::platform::hub::Hub;

/// Anyone who knows this URL can fake a healthy sweep, so it is stored only encrypted.
const PING_URL: &str = "sweep_ping_url";
const SEALED_PING_URL: &str = "sealed_sweep_ping_url";
const MIGRATED_TO: &str = "migrated_to";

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
        if let Some(Value::Object(properties)) = schema.get_mut("properties") {
            // Null makes a time follow each host's interval again.
            for (_, time) in properties.iter_mut().filter(|(name, _)| DERIVABLE.contains(&name.as_str())) {
                *time = json!({"anyOf": [time.take(), {"type": "null"}]});
            }
            properties.insert(DERIVED.into(), json!({"description": "As it was shown. A derived time that comes back with it, unchanged, is not set."}));
        }
        schema
    }
}

impl Changes {
    pub(super) fn over_defaults(&self, hub: &Hub) -> Result<Settings, String> {
        let mut settings: Settings = serde_path_to_error::deserialize(&self.0).map_err(|error| error.to_string())?;
        if let Some(seconds) = hub.options.default_report_seconds.filter(|_| !self.0.contains_key("report_seconds")) {
            settings.report_seconds = seconds;
        }
        if self.0.contains_key(PING_URL) {
            // An older hub stored the URL in the clear, and in the audit log too, so the migration must run again.
            settings.migrated_to.clear();
        } else if let Some(sealed) = self.0.get(SEALED_PING_URL) {
            settings.sweep_ping_url = Sealed::deserialize(sealed).ok().and_then(|sealed| hub.unseal(PING_URL, &sealed));
            if settings.sweep_ping_url.is_none() {
                // The missing pings raise their own alarm. An error here would also stop every report.
                tracing::warn!("sweep_ping_url cannot be decrypted: set it again");
            }
        }
        Ok(settings)
    }

    /// Turns `2m` into 120, so that the store and the audit log have what the answer has.
    pub(super) fn with_durations_as_numbers(mut self) -> Result<Self, String> {
        let parsed: Settings = serde_path_to_error::deserialize(&self.0).map_err(|error| error.to_string())?;
        let parsed = json!(parsed);
        for (name, value) in self.0.iter_mut().filter(|(name, _)| parsed[name.as_str()].is_number()) {
            *value = parsed[name.as_str()].clone();
        }
        Ok(self)
    }

    /// The settings as they are stored, with the ping URL encrypted.
    #[must_use]
    pub(super) fn sealed(mut self, hub: &Hub) -> Self {
        match self.0.remove(PING_URL) {
            Some(Value::String(url)) => self.0.insert(SEALED_PING_URL.into(), json!(hub.seal(PING_URL, &url))),
            Some(_) => self.0.remove(SEALED_PING_URL),
            None => None,
        };
        self
    }
}

pub(super) fn key() -> ObjectKey<Changes> {
    Prefix::Settings.key()
}

/// The settings as they were at most a minute ago.
pub async fn cached(hub: &Hub) -> StoreResult<Arc<Settings>> {
    match hub.settings.get(hub.clock.now()) {
        Some(settings) => Ok(settings),
        None => fresh(hub).await,
    }
}

/// If the stored settings are damaged, reports and alerts go on by what can be read of them, or was read last.
pub async fn fresh(hub: &Hub) -> StoreResult<Arc<Settings>> {
    let salvaged = |stored| Changes(salvage(stored).0).over_defaults(hub).unwrap_or_default();
    let settings = match hub.records.read(&key()).await.map(Option::unwrap_or_default) {
        Ok(stored) => match stored.over_defaults(hub) {
            Ok(settings) => settings,
            Err(cause) => {
                hub.records.note_damage(key().as_str(), &cause).await;
                stand_in(salvaged(Some(stored.0)))
            }
        },
        Err(StoreError::Corrupt { .. }) => {
            stand_in(hub.settings.last().map_or_else(|| salvaged(None), Arc::unwrap_or_clone))
        }
        Err(error) => return Err(error),
    };
    Ok(hub.settings.put(hub.clock.now(), settings))
}

/// Records how far the migration has got. If two sweeps migrate at once, the further position wins.
pub async fn note_migration(hub: &Hub, reached: &str) -> StoreResult<()> {
    let edit = |stored: Option<Changes>| {
        let mut stored = stored.unwrap_or_default();
        if stored.0.contains_key(PING_URL) || stored.0.get(MIGRATED_TO).and_then(Value::as_str) < Some(reached) {
            stored.0.insert(MIGRATED_TO.into(), reached.into());
            return Ok(Edit::write(stored.sealed(hub), ()));
        }
        Ok(Edit::keep(()))
    };
    hub.records.update(&key(), edit).await
}
