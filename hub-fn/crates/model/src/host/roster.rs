//! The hashes of a host's guests' keys. They are in the host's record, so one read checks a key, and deleting or
//! blocking the host stops them too.

use std::collections::BTreeMap;

use cairn_protocol::{
    desired::{MAX_GUESTS, Name},
    report::Report,
};
use serde::{Deserialize, Serialize};

use crate::{access::secrets::Digest, fields};

const MAX_DURABLE_ID_CHARS: usize = 128;

#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Roster(BTreeMap<Name, Member>);

/// A guest that has a key, or had one and is still listed by its host.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Member {
    pub durable_id: String,
    pub key_sha256: Option<Digest>,
    /// The config that it has asked for under this key, which is kept for it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub config_sha256: Option<String>,
}

impl Member {
    pub fn has_key(&self) -> bool {
        self.key_sha256.is_some()
    }
}

impl Roster {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn get(&self, name: &Name) -> Option<&Member> {
        self.0.get(name)
    }

    pub fn iter(&self) -> impl Iterator<Item = (&Name, &Member)> {
        self.0.iter()
    }

    /// Keeps a config for a guest, unless the guest or its key has changed since `member` was read.
    pub fn hold_config(&mut self, name: &Name, member: &Member, sha256: Option<String>) {
        if let Some(same) = self.0.get_mut(name).filter(|current| **current == *member) {
            same.config_sha256 = sha256;
        }
    }

    /// The guests stay listed, so what they last reported is kept.
    pub(super) fn revoke_keys(&mut self) {
        for member in self.0.values_mut() {
            (member.key_sha256, member.config_sha256) = (None, None);
        }
    }

    /// Updates the roster from a host's report. A list that is missing or incomplete removes no guest.
    pub fn take_in(&mut self, report: &Report) {
        let Some(listed) = &report.guests else { return };
        let is_whole = !report.problems.iter().flatten().any(|problem| problem.part.as_deref() == Some("guests"));
        let earlier = self.0.clone();
        if is_whole {
            self.0.clear();
        }
        for guest in listed {
            let Some(name) = guest.name.as_ref().and_then(|name| name.parse::<Name>().ok()) else { continue };
            let durable_id = fields::cut(guest.durable_id.as_deref().unwrap_or_default(), MAX_DURABLE_ID_CHARS);
            let key_sha256 = guest.key_sha256.clone().and_then(|hash| Digest::try_from(hash).ok());
            let member = match earlier.get(&name).filter(|member| member.durable_id == durable_id) {
                Some(same) if same.key_sha256 == key_sha256 => Some(same.clone()),
                None if key_sha256.is_none() => None,
                _ => Some(Member { durable_id, key_sha256, config_sha256: None }),
            };
            self.0.remove(&name);
            if let Some(member) = member.filter(|_| self.0.len() < MAX_GUESTS) {
                self.0.insert(name, member);
            }
        }
    }
}
