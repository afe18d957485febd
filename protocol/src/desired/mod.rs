//! Desired state: what an operator wants a host to be. A report says what it is.
//!
//! Unlike the other wire types, these refuse an unknown field. An agent that skipped one would claim to have converged
//! to something that it never understood. A field that is added later stays off the wire while it is unused.

mod check;
mod guest;
mod image;
mod name;
mod storage;

pub use check::{MAX_DESIRED_BYTES, MAX_GUESTS};
pub use guest::{Guest, Kind, Port, Protocol, Salt, Volume};
pub use image::{Image, Repository};
pub use name::Name;
use serde::{Deserialize, Serialize};
pub use storage::{BackupPolicy, Class, DEFAULT_RESTORE_TEST_DAYS, Role, Storage};

use crate::token::Token;

/// The header in which an agent that fetches its state names the newest [`FORMAT`] that it reads. Without it, 1.
pub const FORMAT_HEADER: &str = "cairn-state-format";
/// From 2, a `restore_test_days` of 0 means never. In 1, none means never.
pub const FORMAT: u32 = 2;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema), schemars(rename = "DesiredState"))]
pub struct Desired {
    pub guests: Vec<Guest>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub storage: Vec<Storage>,
    #[serde(skip_serializing_if = "is_default")]
    pub versions: Versions,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub tunnel: Option<Tunnel>,
    #[serde(skip_serializing_if = "is_default")]
    pub agent: AgentSettings,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema), schemars(rename = "DesiredVersions"))]
pub struct Versions {
    /// Beats a version that is set for the host's tags or its customer.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub agent: Option<String>,
    /// For each guest that is made from a golden image and names no version of its own.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub controller: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema), schemars(rename = "DesiredTunnel"))]
pub struct Tunnel {
    /// cloudflared's. A secret.
    pub token: Token,
}

/// These beat the hub's own settings for this host. The agent's local ones beat both.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
pub struct AgentSettings {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub sample_seconds: Option<u32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub report_seconds: Option<u32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub poll_seconds: Option<u32>,
}

/// Names one published desired state.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema), schemars(rename = "DesiredStamp"))]
pub struct Stamp {
    /// Random. A new one begins when the count of generations can no longer be trusted, as after a restore.
    pub epoch: String,
    pub generation: u64,
    /// Random, so that two states are told apart even if a restored store gave them one generation.
    pub revision: String,
}

impl Stamp {
    /// Whether an agent that holds `held` may take this one in its place.
    pub fn follows(&self, held: &Self) -> bool {
        self.epoch != held.epoch || self.generation > held.generation
    }
}

/// The answer to an agent's `GET /desired`, with the secrets in the clear.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema), schemars(rename = "PublishedState"))]
pub struct Published {
    pub stamp: Stamp,
    pub salt: Salt,
    pub state: Desired,
}

impl Desired {
    pub fn guest(&self, name: &str) -> Option<&Guest> {
        self.guests.iter().find(|guest| guest.name.as_str() == name)
    }
    /// Copies `versions.controller` into each guest that has a golden image and no version, so that its spec is complete.
    pub fn settle_versions(&mut self) {
        for guest in self.guests.iter_mut().filter(|guest| guest.kind != Kind::Docker && guest.version.is_none()) {
            guest.version.clone_from(&self.versions.controller);
        }
    }

    /// Every secret, with a path that names it: `guests.db.secrets.PASSWORD`, `tunnel.token`.
    pub fn secrets_mut(&mut self) -> Vec<(String, &mut Token)> {
        let mut all = Vec::new();
        for Guest { name, secrets, .. } in &mut self.guests {
            all.extend(secrets.iter_mut().map(|(key, value)| (format!("guests.{name}.secrets.{key}"), value)));
        }
        all.extend(self.tunnel.as_mut().map(|tunnel| ("tunnel.token".to_owned(), &mut tunnel.token)));
        all
    }
}

fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}
