//! Only what the operator changed is stored, so the rest follows the defaults.

use std::sync::{Arc, Mutex, PoisonError};

use cairn_protocol::Timestamp;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use super::Settings;
use crate::{
    hub::Hub,
    store::{Key, StoreError, StoreResult},
};

const CACHE_SECONDS: i64 = 60;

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
    pub(super) fn over_defaults(&self, hub: &Hub) -> Result<Settings, String> {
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

    pub(super) fn put(&self, now: Timestamp, settings: Settings) -> Arc<Settings> {
        let settings = Arc::new(settings);
        *self.0.lock().unwrap_or_else(PoisonError::into_inner) = Some((now, settings.clone()));
        settings
    }
}

pub(super) fn key() -> Key<Changes> {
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
