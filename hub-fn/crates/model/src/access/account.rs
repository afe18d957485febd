//! The record of a service account: a program that authenticates with an expiring JWT.

use crate::{
    actor::Actor,
    fields::{Label, Note, RecordId},
    layout::Prefix,
    trusted_time::TrustedTime,
};
use cairn_protocol::Timestamp;
use cairn_store::ObjectKey;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};
use strum::{IntoStaticStr, VariantArray};

use super::{
    credentials::{Credential, HoldsCredentials, Kind, Maker},
    secrets::Secrets,
};

pub const PREFIX: &str = Prefix::Accounts.as_str();
/// How long an expired account can still be renewed, in case its scheduled renewal was missed.
const RENEWABLE_SECONDS: i64 = 7 * 86_400;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema, IntoStaticStr, VariantArray)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum AccountScope {
    Sensor,
    Webhook,
    ActionExecution,
    User,
    Admin,
}

impl AccountScope {
    pub fn name(self) -> &'static str {
        self.into()
    }
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Account {
    pub id: RecordId,
    pub name: Label,
    pub description: Option<Note>,
    pub scope: AccountScope,
    pub metadata: Map<String, Value>,
    pub ttl_seconds: i64,
    /// The chain of accounts that created this one, nearest first. This account works only while all of them do.
    pub makers: Vec<RecordId>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub made_by: Option<Actor>,
    pub secrets: Secrets,
    pub created_at: Timestamp,
    /// When the last of its tokens expires.
    pub expires_at: Timestamp,
    pub revoked_at: Option<Timestamp>,
}

impl Account {
    /// When the account ends for good: every token has expired, and it can no longer be renewed.
    fn ends_at(&self) -> Timestamp {
        self.expires_at.plus_seconds(if self.revoked_at.is_some() { 0 } else { RENEWABLE_SECONDS })
    }

    /// The triggers that a sensor may use, which is none if its metadata lists none. `None` for other accounts.
    pub fn trigger_types(&self) -> Option<Vec<String>> {
        let listed = self.metadata.get("trigger_types").and_then(Value::as_array).into_iter().flatten();
        (self.scope == AccountScope::Sensor).then(|| listed.filter_map(Value::as_str).map(Into::into).collect())
    }

    pub fn is_live(&self, now: Timestamp) -> bool {
        self.revoked_at.is_none() && now < self.ends_at()
    }

    pub fn revoke(&mut self, now: Timestamp) {
        self.secrets.revoke();
        self.revoked_at = Some(now);
    }

    pub fn is_forgettable(&self, time: &TrustedTime) -> bool {
        // Deletes are unconditional, so the margin keeps one from racing a renewal in flight.
        time.has_run_out(self.created_at, self.ends_at().plus_seconds(60))
    }
}

impl HoldsCredentials for Account {
    fn key(&self) -> ObjectKey<Self> {
        key(&self.id)
    }

    fn revoke_from(&mut self, maker: &Maker, now: Timestamp) -> Vec<Credential> {
        let kind = if !self.is_live(now) {
            None
        } else if maker.was(self.made_by.as_ref(), self.created_at) {
            self.revoke(now);
            Some(Kind::ServiceAccount)
        } else {
            let was_renewed = self.secrets.revoke_issued(|actor, at| maker.was(Some(actor), at), now);
            was_renewed.then_some(Kind::RenewedServiceAccount)
        };
        Vec::from_iter(kind.map(|kind| kind.of(&self.id, &self.name, None)))
    }
}

pub fn key(id: &RecordId) -> ObjectKey<Account> {
    ObjectKey::new(format!("{PREFIX}{id}.json"))
}
