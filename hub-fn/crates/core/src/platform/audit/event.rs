//! One entry of the audit log. It never holds a secret.

use std::net::IpAddr;

use cairn_model::{Actor, CustomerId};
use cairn_protocol::Timestamp;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::secrets;
use crate::platform::{api::Call, hub::Hub};

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[schemars(rename = "AuditEvent", extend("additionalProperties" = true))]
pub struct Event {
    pub id: String,
    pub at: Timestamp,
    pub actor: Actor,
    /// Such as `host.create` or `login.failed`.
    pub action: String,
    /// The id of what was acted on.
    pub target: String,
    /// Null for what concerns the whole fleet.
    pub customer: Option<CustomerId>,
    /// The client's address.
    #[schemars(with = "Option<String>")]
    pub source: Option<IpAddr>,
    #[serde(default)]
    pub detail: Value,
}

impl Event {
    /// An event for an action taken with direct access to the store, which needs no credential.
    pub fn of_store_holder(hub: &Hub, action: &str, target: impl ToString) -> Self {
        Self {
            id: hub.entropy.id(),
            at: hub.clock.now(),
            actor: Actor::new("store_holder", "", ""),
            action: action.into(),
            target: target.to_string(),
            customer: None,
            source: None,
            detail: Value::Null,
        }
    }

    #[must_use]
    pub fn by(self, actor: Actor) -> Self {
        Self { actor, ..self }
    }

    #[must_use]
    pub fn under<'a>(self, customer: impl Into<Option<&'a CustomerId>>) -> Self {
        Self { customer: customer.into().cloned(), ..self }
    }

    #[must_use]
    pub fn with(self, detail: Value) -> Self {
        Self { detail, ..self }.without_secrets()
    }

    /// Hides the secrets in the detail. Events that version 0.1.0 stored may still have some.
    #[must_use]
    pub(super) fn without_secrets(mut self) -> Self {
        secrets::hide(&self.action, &mut self.detail);
        self
    }
}

impl Call {
    pub fn event(&self, action: &str, target: impl ToString) -> Event {
        Event { source: self.source, ..Event::of_store_holder(&self.hub, action, target).by(self.caller.actor()) }
    }
}
