//! The fleet's members. A host's record changes only when an operator acts, an op or an execution moves on, or a
//! guest gets a key; reports go to its head.

pub mod commands;
pub mod desired;
pub mod direct;
mod executions;
pub mod managed;
pub mod ops;
pub mod restore_window;
mod roster;
pub mod status;

use crate::{
    access::{
        credentials::{Credential, HoldsCredentials, Kind, Maker},
        secrets::{Digest, Secrets},
    },
    block_state::BlockState,
    error::ApiResult,
    fields::RecordId,
    ids::{HostId, Tags},
    layout::Prefix,
};
use cairn_protocol::Timestamp;
use cairn_store::ObjectKey;
use serde::{Deserialize, Serialize};

use self::{commands::Commands, direct::Direct, executions::Queue, managed::Managed, restore_window::Window};

pub use ops::{Ledger, MAX_WAITING};
pub use roster::{Member, Roster, revoke_keys};

pub const PREFIX: &str = Prefix::Hosts.as_str();

#[derive(Clone, Serialize, Deserialize)]
pub struct Host {
    pub id: HostId,
    /// Tells this host from an earlier one of the same name. Only history passes between them.
    pub incarnation: String,
    /// Later than that of any earlier incarnation.
    pub created_at: Timestamp,
    pub tags: Tags,
    /// The host that this one runs on as a guest.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub guest_of: Option<HostId>,
    pub secrets: Secrets,
    /// The shared token that registered it, and may report for it until it has a token of its own.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub registered_by: Option<RecordId>,
    /// Lets the enrolment that made it, or that restored it, be retried.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub enrolment_attempt: Option<Digest>,
    /// The latest, whether or not it is still open.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub restore_window: Option<Window>,
    /// When a new machine last took it over. No two takeovers have the same time.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub restored_at: Option<Timestamp>,
    /// A copy of its customer's, so that a report need not read that.
    #[serde(rename = "standing", default)]
    pub block_state: BlockState,
    #[serde(default, skip_serializing_if = "Managed::is_blank")]
    pub managed: Managed,
    #[serde(default, skip_serializing_if = "Commands::is_empty")]
    pub commands: Commands,
    #[serde(default, skip_serializing_if = "Queue::is_empty")]
    pub executions: Queue,
    /// Where the hub calls its agent.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub direct: Option<Direct>,
    /// A deleted host's record stays as a tombstone until its history has expired.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub deleted_at: Option<Timestamp>,
    /// When a sweep began to delete the tombstone. Until it is gone, the name cannot be taken.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub purged_at: Option<Timestamp>,
}

impl Host {
    pub fn is_live(&self) -> bool {
        self.deleted_at.is_none()
    }

    /// 0 if it was never given desired state.
    pub fn desired_generation(&self) -> u64 {
        self.managed.desired.as_ref().map_or(0, |current| current.stamp.generation)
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
