//! What the hub sends to an agent that manages its host, and the status that the agent reports back.
//!
//! Orders are in every receipt and poll that a host's own token gets. The status is a part of the report.

use serde::{Deserialize, Serialize};

use crate::{
    Timestamp, action,
    command::{Action, SignedCommand},
    desired::{Kind, Stamp},
    signed::{Intent, KeySet, PublicKey},
    text,
};

/// The hub holds back what does not fit, for the next time.
pub const MAX_ORDERS_BYTES: usize = 192 << 10;
/// The [`Item`] that tells how an [`Update`] is going.
pub const UPDATE_ITEM: &str = "agent version";

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
pub struct Orders {
    /// Absent for a host that was never given desired state. When it changes, the agent calls `GET /desired`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub desired: Option<Stamp>,
    /// Sent again each time, until a report gives the result.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub ops: Vec<SignedOp>,
    /// Sent again each time, with a new token, until the agent posts the result or they expire.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub commands: Vec<SignedCommand>,
    /// Oldest first. Sent again each time, until the agent posts how they ended or they expire.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub executions: Vec<action::Order>,
    /// For an agent that pinned none when it enrolled.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub command_key: Option<String>,
    /// The version that the agent should be.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub update: Option<Update>,
}

/// Only a wish: the agent fetches `GET /releases/{version}`, and goes by who signed that.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema), schemars(rename = "UpdateOrder"))]
pub struct Update {
    pub version: String,
    /// Changes each time that an operator asks. A version that was rolled back is not tried again until it does.
    pub trigger: String,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
pub struct SignedOp {
    /// Only says what the result is filed under. The id that counts is inside the blob.
    pub id: String,
    pub op_blob: String,
    /// Armored.
    #[serde(default)]
    pub signatures: Vec<String>,
}

/// Only an agent whose local settings let it manage something reports this.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
pub struct Management {
    pub policy: Policy,
    /// Absent while they cannot be read.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub keys: Option<KeySet>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub command_key: Option<PublicKey>,
    /// The desired state that it holds, and that `items` and `blocked` speak of.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub desired: Option<Stamp>,
    /// The last generation of that epoch with which every item agreed.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub converged_generation: Option<u64>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub items: Vec<Item>,
    /// The changes that wait for a signature. Absent when it could not look, or has not yet.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub blocked: Option<Vec<Intent>>,
    /// For the ops in its last orders that it has dealt with.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub op_results: Vec<OpResult>,
    /// How long it keeps an undo point. Absent from an agent that has no guests, or is too old to keep any.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub undo_days: Option<u32>,
    /// What `cairn-agent undo` can go back to, oldest first.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub undo_points: Vec<UndoPoint>,
    /// Troubles that are no one item's.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub problems: Vec<String>,
}

/// A guest and its data as they were before a change that nobody signed. It is kept on the host.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
pub struct UndoPoint {
    /// What `cairn-agent undo GUEST --to` takes.
    pub id: String,
    pub guest: String,
    pub taken_at: Timestamp,
    pub kept_until: Timestamp,
    /// The change that it was taken before, in words.
    pub before: String,
    /// The image, or the golden image's version, that the guest ran.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub image: Option<String>,
    /// Of the data, though a reflink or a snapshot takes less room.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub size_bytes: Option<u64>,
}

/// The agent's local settings, so that the hub can say early what will be refused. The hub cannot change them.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema), schemars(rename = "LocalPolicy"))]
pub struct Policy {
    /// Repositories in full. One that ends in `/*` stands for all below it.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub docker_images: Vec<String>,
    /// The template that containers on Proxmox are made from, with `{version}` in its name.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub lxc_image: Option<String>,
    /// Likewise for virtual machines.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub qemu_image: Option<String>,
    /// The actions that a command may ask for.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub commands: Vec<String>,
    /// The containers that a command may name, where a final `*` stands for any ending. If empty, the agent's guests.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub containers: Vec<String>,
    /// The actions that it declares, which a rule may name.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub actions: Vec<String>,
    /// Those among them that run without a signed op.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub unsigned_actions: Vec<String>,
    /// The durable ids of the drives that may be given a role, where a final `*` stands for any ending.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub drives: Vec<String>,
    /// Whether it has restic repositories to back up to, besides drives.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub restic: bool,
    /// Whether it may run cloudflared.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub tunnel: bool,
    /// Whether it serves its local API.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub local_api: bool,
    pub max_op_hours: u32,
    /// Whether the agent may replace itself with a signed release.
    pub updates: bool,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema), schemars(rename = "ItemStatus"))]
pub struct Item {
    /// As in a diff: `guest web`, `tunnel`.
    pub item: String,
    pub state: ItemState,
    #[serde(default, skip_serializing_if = "String::is_empty")]
    pub message: String,
}

/// From best to worst.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
pub enum ItemState {
    Converged,
    Working,
    /// Someone on the host undid its last change. The agent leaves it so until its spec changes.
    Undone,
    PendingSignature,
    /// The agent's local settings do not allow it.
    Refused,
    /// It will be tried again, less and less often.
    Failed,
    /// Data that the guest once had is missing, and the agent will not start it empty until a person says so.
    Held,
    /// It could not be observed. Also any state that a newer agent has.
    #[serde(other)]
    Unknown,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
pub struct OpResult {
    pub id: String,
    pub outcome: OpOutcome,
    #[serde(default)]
    pub message: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
pub enum OpOutcome {
    Executed,
    /// It was accepted, and could not be carried out, or not in full.
    Failed,
    Expired,
    /// Nothing was done.
    Rejected,
}

impl Policy {
    pub fn check_action(&self, action: Action) -> Result<(), String> {
        let is_listed = self.commands.iter().any(|name| name == action.name());
        is_listed.then_some(()).ok_or_else(|| format!("{action} is not in manage.commands in the agent's settings"))
    }

    pub fn check_container(&self, name: &str, is_own_guest: bool) -> Result<(), String> {
        match self.containers.as_slice() {
            [] if is_own_guest => Ok(()),
            [] => {
                Err(format!("{name} is not one of the agent's guests, and manage.containers in its settings is empty"))
            }
            listed if listed.iter().any(|pattern| text::fits(pattern, name)) => Ok(()),
            _ => Err(format!("{name} is not in manage.containers in the agent's settings")),
        }
    }

    pub fn golden_image(&self, kind: Kind) -> Option<&str> {
        match kind {
            Kind::Docker => None,
            Kind::Lxc => self.lxc_image.as_deref(),
            Kind::Qemu => self.qemu_image.as_deref(),
        }
    }

    pub fn allows(&self, image: &crate::desired::Image) -> bool {
        let repository = image.repository().as_str();
        self.docker_images.iter().any(|allowed| match allowed.strip_suffix('*') {
            Some(above) => above.ends_with('/') && repository.starts_with(above),
            None => allowed == repository,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn consent_is_to_what_is_listed() {
        let policy = |containers: &[&str]| Policy {
            commands: vec!["logs".into()],
            containers: containers.iter().map(ToString::to_string).collect(),
            ..Policy::default()
        };
        assert_eq!(
            Vec::from_iter(Action::ALL.iter().map(|&action| policy(&[]).check_action(action).is_ok())),
            [false, false, false, true, false]
        );
        assert!(Action::ALL.iter().all(|action| Policy::default().check_action(*action).is_err()));
        let cases = [("db", false), ("db2", false), ("web-1", false), ("guest", true)];
        let covered =
            |listed: &[&str]| cases.map(|(name, is_own)| policy(listed).check_container(name, is_own).is_ok());
        assert_eq!(covered(&[]), [false, false, false, true]);
        assert_eq!(covered(&["db", "web-*"]), [true, false, true, false]);
        assert_eq!(covered(&["*"]), [true; 4]);
    }
}
