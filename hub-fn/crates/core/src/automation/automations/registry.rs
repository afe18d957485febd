//! Triggers and automations share one object, so an event costs one read and no automation outlives its trigger.

use cairn_model::{ApiError, ApiResult, Prefix, TriggerRef};
use cairn_store::{ObjectKey, StoreResult};
use serde::{Deserialize, Serialize};

use super::Automation;
use crate::{
    automation::triggers::{self, Trigger},
    platform::{
        Call, Hub,
        audit::{self, Event},
    },
};

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Registry {
    /// Without the built-in ones.
    pub triggers: Vec<Trigger>,
    /// Oldest first.
    #[serde(rename = "rules")]
    pub automations: Vec<Automation>,
}

impl Registry {
    pub fn all_triggers(&self) -> impl Iterator<Item = &Trigger> {
        triggers::BUILT_IN.iter().chain(&self.triggers)
    }

    pub fn trigger(&self, name: &TriggerRef) -> ApiResult<&Trigger> {
        let found = self.all_triggers().find(|trigger| trigger.name == *name);
        found.ok_or_else(|| ApiError::not_found(&format!("trigger as {name}")))
    }
}

fn key() -> ObjectKey<Registry> {
    Prefix::Automations.key()
}

pub async fn read(hub: &Hub) -> StoreResult<Registry> {
    Ok(hub.records.read(&key()).await?.unwrap_or_default())
}

pub async fn edit<R>(call: &Call, change: impl Fn(&mut Registry) -> ApiResult<(R, Event)>) -> ApiResult<R> {
    audit::change(&call.hub, &key(), change).await
}
