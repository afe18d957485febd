//! A host's record. It changes only when an operator acts, an op or an execution moves on, or a guest gets a key.
//! Reports are stored in a separate object, the host's head.

pub mod commands;
pub mod desired;
pub mod direct;
mod executions;
pub mod managed;
pub mod ops;
pub mod reporting;
pub mod restore_window;
mod roster;
pub mod status;
#[cfg(test)]
mod tests;

use crate::{
    access::{
        credentials::{Credential, HoldsCredentials, Kind, Maker},
        secrets::{Digest, Rotation, Secrets},
    },
    block_state::BlockState,
    error::{ApiError, ApiResult},
    fields::RecordId,
    ids::{HostId, Tags},
    layout::Prefix,
};
use cairn_protocol::Timestamp;
use cairn_store::ObjectKey;
use serde::{Deserialize, Serialize};

use self::{
    commands::Commands,
    direct::Direct,
    executions::Queue,
    managed::Managed,
    reporting::{Pace, Reporting},
    restore_window::Window,
};

pub use ops::{Ledger, MAX_WAITING};
pub use roster::{Member, Roster};

pub const PREFIX: &str = Prefix::Hosts.as_str();

#[serde_with::skip_serializing_none]
#[derive(Clone, Serialize, Deserialize)]
pub struct Host {
    pub id: HostId,
    /// Tells this host from a deleted one of the same name, from which it inherits only history.
    pub incarnation: String,
    /// Later than that of any earlier incarnation.
    pub created_at: Timestamp,
    pub tags: Tags,
    /// The host that this one runs on as a guest.
    pub guest_of: Option<HostId>,
    /// It is often off or suspended, so its silence raises no alert.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub sleeps: bool,
    pub secrets: Secrets,
    /// The shared token that registered it, and may report for it until it has a token of its own.
    pub registered_by: Option<RecordId>,
    /// Lets the enrolment that made it, or that restored it, be retried.
    pub enrolment_attempt: Option<Digest>,
    /// The latest restore window, open or not.
    pub restore_window: Option<Window>,
    /// When a new machine last took it over. No two takeovers have the same time.
    pub restored_at: Option<Timestamp>,
    /// A copy of its customer's state, so that a report need not read the customer.
    #[serde(rename = "standing", default)]
    pub block_state: BlockState,
    #[serde(default, skip_serializing_if = "Managed::is_blank")]
    pub managed: Managed,
    #[serde(default, skip_serializing_if = "Commands::is_empty")]
    pub commands: Commands,
    #[serde(default, skip_serializing_if = "Queue::is_empty")]
    pub executions: Queue,
    /// Where the hub calls its agent.
    pub direct: Option<Direct>,
    /// A deleted host's record stays as a tombstone until its history has expired.
    pub deleted_at: Option<Timestamp>,
    /// When a sweep began to delete the tombstone. Until it is gone, the name cannot be taken.
    pub purged_at: Option<Timestamp>,
}

impl Host {
    /// `earlier` is the record of a deleted host of the same name, if there is one.
    pub fn new(id: HostId, incarnation: String, earlier: Option<Self>, now: Timestamp) -> Self {
        Self {
            created_at: earlier.as_ref().map_or(now, |earlier| now.max(earlier.created_at.plus_millis(1))),
            managed: earlier.as_ref().map(|earlier| earlier.managed.abandoned(&id)).unwrap_or_default(),
            // These are only retired hashes, so that the earlier host's agent is still told that it was revoked.
            secrets: earlier.map(|earlier| earlier.secrets).unwrap_or_default(),
            id,
            incarnation,
            tags: Tags::default(),
            guest_of: None,
            sleeps: false,
            registered_by: None,
            enrolment_attempt: None,
            restore_window: None,
            restored_at: None,
            block_state: BlockState::default(),
            commands: Commands::default(),
            executions: Queue::default(),
            direct: None,
            deleted_at: None,
            purged_at: None,
        }
    }

    /// Makes the record a tombstone.
    pub fn delete(&mut self, now: Timestamp) {
        self.secrets.revoke();
        (self.direct, self.deleted_at, self.executions) = (None, Some(now), Queue::default());
        self.managed = self.managed.abandoned(&self.id);
    }

    /// Gives the host to a new machine through its restore window. The lost machine's token, guests' keys, commands and
    /// executions all end in the same write. `why` is the message on its commands.
    pub fn take_over(&mut self, token: Digest, attempt: Option<Digest>, why: &str, now: Timestamp) -> ApiResult<()> {
        self.restore_window.as_mut().ok_or_else(|| ApiError::not_found("restore window"))?.mark_used(now)?;
        self.restored_at = Some(self.restored_at.map_or(now, |earlier| now.max(earlier.plus_millis(1))));
        self.secrets.rotate(token, Rotation::Immediate, now);
        self.managed.guests.revoke_keys();
        self.commands.end_open(why, now);
        (self.enrolment_attempt, self.executions) = (attempt, Queue::default());
        Ok(())
    }

    pub fn is_live(&self) -> bool {
        self.deleted_at.is_none()
    }

    /// 0 if it was never given desired state.
    pub fn desired_generation(&self) -> u64 {
        self.managed.desired.as_ref().map_or(0, |current| current.stamp.generation)
    }

    /// `pace` is from the host's head.
    pub fn reporting(&self, pace: Option<Pace>) -> Reporting {
        let desired_seconds = self.managed.desired.as_ref().and_then(|current| current.agent.report_seconds);
        Reporting { desired_seconds, sleeps: self.sleeps, pace }
    }

    pub fn desired_agent_version(&self) -> Option<&str> {
        self.managed.desired.as_ref()?.agent_version.as_deref()
    }

    /// `None` unless a guest in its desired state asks for a config.
    pub fn config_sha256(&self) -> Option<&str> {
        self.managed.desired.as_ref()?.config_sha256.as_deref()
    }

    pub fn check_not_blocked(&self) -> ApiResult<()> {
        self.block_state.check_not_blocked()
    }
}

impl HoldsCredentials for Host {
    fn key(&self) -> ObjectKey<Self> {
        key(&self.id)
    }

    fn revoke_from(&mut self, maker: &Maker, now: Timestamp) -> Vec<Credential> {
        let had_window = self.is_live() && self.restore_window.as_mut().is_some_and(|it| it.close_if_from(maker, now));
        let had_token = self.secrets.revoke_pending(|actor, at| maker.was(Some(actor), at), now);
        let kinds = [had_window.then_some(Kind::RestoreWindow), had_token.then_some(Kind::StagedHostToken)];
        kinds.into_iter().flatten().map(|kind| kind.of(&self.id, self.id.name(), Some(self.id.customer()))).collect()
    }
}

pub fn key(id: &HostId) -> ObjectKey<Host> {
    ObjectKey::new(format!("{PREFIX}{}.json", id.key()))
}
