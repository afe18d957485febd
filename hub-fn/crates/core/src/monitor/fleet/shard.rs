//! A shard: the rows from one key up to where the next shard begins.

use cairn_model::layout::Prefix;
use std::collections::{BTreeMap, BTreeSet};

use cairn_store::ObjectKey;
use serde::{Deserialize, Serialize};

use super::Row;
use crate::monitor::alerts::state::{AlertStates, Outbox};

pub const PREFIX: &str = Prefix::FleetShards.as_str();

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Shard {
    pub next: Option<Link>,
    /// By host key.
    pub rows: BTreeMap<String, Row>,
    /// Only in the first shard.
    #[serde(rename = "tokens")]
    pub hostless: HostlessAlerts,
    /// Committed with the changes that caused them, and not yet handed on.
    pub unsent: Outbox,
}

/// Where a shard begins, and its name.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Link {
    pub from: String,
    pub name: String,
}

/// What has alerts and no host: API tokens and service accounts near their expiry, and geo rules while any fails.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct HostlessAlerts {
    pub records: BTreeSet<String>,
    #[serde(rename = "watches")]
    pub states: AlertStates,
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

    /// For a key that is known not to be below the shard's start.
    pub fn covers(&self, key: &str) -> bool {
        self.next.as_ref().is_none_or(|next| key < next.from.as_str())
    }

    /// The empty key stands for the tokens.
    pub fn states_mut(&mut self, key: &str) -> Option<&mut AlertStates> {
        if key.is_empty() {
            Some(&mut self.hostless.states)
        } else {
            self.rows.get_mut(key).map(|row| &mut row.alert_states)
        }
    }
}
