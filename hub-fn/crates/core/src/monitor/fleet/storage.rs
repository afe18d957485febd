//! What a host's row says of its storage and its readiness for recovery.

use cairn_model::storage::{self, needs};
use cairn_protocol::{Timestamp, report::Report};
use cairn_store::{StoreResult, damaged::unless_damaged};
use serde::{Deserialize, Serialize};

use super::Row;
use crate::{
    platform::Hub,
    telemetry::{
        escrows, readiness,
        reports::{freshness::NotCurrent, head::Latest},
    },
};

/// It is kept in the row, so that a page reads nothing for the hosts that it does not show.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Summary {
    pub has_waiting: bool,
    pub is_ready: bool,
    /// The key in use, once an escrow of it has been seen. The last escrow of that key cannot be deleted.
    escrowed_key: Option<String>,
}

impl Summary {
    /// `None` for a host with no storage and no data. The escrows are read only until one is found for the key in use.
    pub async fn of(
        hub: &Hub,
        row: &Row,
        (latest, report, not_current): (&Latest, Option<&Report>, Option<NotCurrent>),
        now: Timestamp,
    ) -> StoreResult<Option<Self>> {
        let blank = Report::default();
        let said = report.unwrap_or(&blank);
        // A host whose guests cannot be seen for now must not drop out of the list of those that are not ready.
        let is_unseen = said.guests.is_none()
            && row.storage.is_some()
            && (report.is_none() || said.management.is_some() || !latest.targets.is_empty());
        if !(has_storage(said) || has_data(said) || is_unseen && row.needs.may_be_any(said)) {
            return Ok(None);
        }
        let mut escrowed_key = readiness::key_in_use(said).map(str::to_owned);
        if escrowed_key.is_some() && escrowed_key.as_deref() != escrowed_key_of(row) {
            // Damaged escrows must not stop the sweep. The host is then not ready.
            let kept = unless_damaged(escrows::read(hub, &row.id).await)?;
            escrowed_key.take_if(|key| !kept.has(key));
        }
        let is_ready = readiness::assess(report, not_current, &row.needs, |_| escrowed_key.is_some(), now).ready;
        Ok(Some(Self { has_waiting: storage::targets(said).iter().any(storage::is_waiting), is_ready, escrowed_key }))
    }

    /// Whether the hub has an escrow of the key in use.
    pub fn is_escrowed(&self) -> bool {
        self.escrowed_key.is_some()
    }

    /// Call this when a change to the host's record may have ended its readiness. Until the next report, lists check
    /// its head.
    pub fn put_in_doubt(&mut self) {
        self.is_ready = false;
    }
}

fn has_storage(report: &Report) -> bool {
    !storage::targets(report).is_empty()
        || report.backups.iter().flatten().next().is_some()
        || report.recovery.is_some()
}

fn has_data(report: &Report) -> bool {
    report.guests.iter().flatten().any(|guest| needs::has_data(guest) == Some(true))
        || readiness::held(report).next().is_some()
}

pub fn escrowed_key_of(row: &Row) -> Option<&str> {
    row.storage.as_ref()?.escrowed_key.as_deref()
}
