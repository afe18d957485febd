//! A shard: the rows from one key up to where the next shard begins.

use std::collections::{BTreeMap, BTreeSet};

use cairn_model::{Host, Prefix, RecordId, alerts::Notice};
use cairn_protocol::Timestamp;
use cairn_store::ObjectKey;
use serde::{Deserialize, Serialize};

use super::Row;
use crate::monitor::alerts::state::{AlertStates, Outbox};

pub const PREFIX: &str = Prefix::FleetShards.as_str();
pub(super) const MAX_ROWS: usize = 500;
const ROWS_AFTER_SPLIT: usize = 250;

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Shard {
    pub next: Option<Link>,
    /// By host key.
    pub rows: BTreeMap<String, Row>,
    /// Only in the first shard.
    #[serde(rename = "tokens")]
    pub hostless: HostlessAlerts,
    /// Committed with the changes that caused them, and not yet passed to channels, events and history.
    pub unsent: Outbox,
}

/// Where a shard begins, and its name.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Link {
    pub from: String,
    pub name: String,
}

/// Alerts that have no host: API tokens and service accounts near their expiry, and geo rules that fail.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct HostlessAlerts {
    /// The keys of the objects that each sweep checks.
    pub records: BTreeSet<String>,
    #[serde(rename = "watches")]
    pub states: AlertStates,
    /// Notices about the hub that were sent past the queues, by the channel that has yet to take them.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub undelivered: BTreeMap<RecordId, Vec<Notice>>,
}

impl Link {
    pub fn first() -> Self {
        Self { from: String::new(), name: "first".into() }
    }

    pub fn key(&self) -> ObjectKey<Shard> {
        ObjectKey::new(format!("{PREFIX}{}.json.gz", self.name))
    }
}

impl Shard {
    pub fn with(rows: BTreeMap<String, Row>, next: Option<Link>) -> Self {
        Self { rows, next, ..Self::default() }
    }

    /// The key must not be below the shard's start, which the shard itself does not know.
    pub fn covers(&self, key: &str) -> bool {
        self.next.as_ref().is_none_or(|next| key < next.from.as_str())
    }

    /// Updates a host's row from its record. Returns false if the row is newer than that copy of the record.
    pub(super) fn update_row(&mut self, host: &Host, now: Timestamp) -> bool {
        let key = host.id.key();
        if self.rows.get(&key).is_some_and(|row| row.is_newer_than(host)) {
            return false;
        }
        let row = Row::from_record(self.rows.remove(&key), host, now, &mut self.unsent);
        self.rows.insert(key, row);
        true
    }

    /// Moves the last rows into new shards until this one is within the limit. Returns those shards, the last first.
    pub(super) fn split(&mut self, mut new_name: impl FnMut() -> String) -> Vec<(Link, Self)> {
        let mut parts = Vec::new();
        while self.rows.len() > MAX_ROWS {
            let Some(from) = self.rows.keys().nth_back(ROWS_AFTER_SPLIT - 1).cloned() else { break };
            let (rows, link) = (self.rows.split_off(&from), Link { from, name: new_name() });
            parts.push((link.clone(), Self::with(rows, self.next.replace(link))));
        }
        parts
    }

    /// The empty key stands for the alerts that have no host.
    pub fn states_mut(&mut self, key: &str) -> Option<&mut AlertStates> {
        if key.is_empty() {
            Some(&mut self.hostless.states)
        } else {
            self.rows.get_mut(key).map(|row| &mut row.alert_states)
        }
    }
}
