//! One host in a shard.

use cairn_model::{
    CustomerId, Host, HostId, Settings, Tag, Tags,
    host::{
        reporting::{Pace, Reporting},
        status::Status,
    },
    settings::Tolerance,
    storage::needs::Needs,
};
use cairn_protocol::{Timestamp, series::Figures};
use serde::{Deserialize, Serialize};

use super::storage::Summary;
use crate::{
    monitor::alerts::{
        state::{AlertStates, Outbox},
        view::AlertView,
    },
    telemetry::{
        guests::{self, GuestSummaries},
        reports::freshness::LastReplaced,
    },
};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Row {
    pub id: HostId,
    pub incarnation: String,
    pub created_at: Timestamp,
    pub tags: Tags,
    pub guest_of: Option<HostId>,
    pub blocked: bool,
    /// A deleted host's row stays until its history has expired.
    pub deleted: bool,
    pub status: Status,
    pub last_seen_at: Option<Timestamp>,
    pub report_at: Option<Timestamp>,
    #[serde(default)]
    pub reporting: Reporting,
    pub figures: Figures,
    #[serde(rename = "watches")]
    pub alert_states: AlertStates,
    /// The last time that it could not have reported: its customer was blocked, or its parent host was away.
    pub excused_at: Option<Timestamp>,
    /// The time of the last sweep that changed it.
    #[serde(rename = "judged_at")]
    pub evaluated_at: Timestamp,
    /// The period in which its history was last rolled up.
    #[serde(rename = "tidied_in")]
    pub rolled_up_in: Option<i64>,
    /// When the sweep next has work on its ops or its revisions.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub managed_due_at: Option<Timestamp>,
    /// `versions.agent`, of its desired state.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub desired_agent_version: Option<String>,
    /// The guests that have keys of their own.
    #[serde(default, skip_serializing_if = "GuestSummaries::is_empty")]
    pub guests: GuestSummaries,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub storage: Option<Summary>,
    #[serde(default, skip_serializing_if = "Needs::is_blank")]
    pub needs: Needs,
    #[serde(default, rename = "tenure")]
    pub last_replaced: LastReplaced,
    /// The stamps that the store's listing gave its record and its head, by which the sweep skips unchanged ones.
    pub record_stamp: Option<u64>,
    pub head_stamp: Option<u64>,
}

impl Row {
    /// Updates the row from the host's record. If the host was deleted, blocked or replaced by one of the same name,
    /// its alerts are withdrawn.
    pub fn from_record(earlier: Option<Self>, host: &Host, now: Timestamp, out: &mut Outbox) -> Self {
        let mut row = earlier.unwrap_or_else(|| Self::new(host));
        if row.incarnation != host.incarnation || !host.is_live() || host.block_state.blocked {
            row.withdraw_alerts(now, out);
        }
        if row.incarnation != host.incarnation {
            row = Self { rolled_up_in: row.rolled_up_in, ..Self::new(host) };
        }
        if row.blocked && !host.block_state.blocked {
            row.excused_at = Some(now);
        }
        guests::follow_roster(&mut row.guests, &host.managed.guests);
        row.reporting = host.reporting(row.reporting.pace);
        row.managed_due_at = host.managed.due_at();
        row.desired_agent_version = host.desired_agent_version().map(Into::into);
        let (needs, last_replaced) = (host.managed.needs(), LastReplaced::of(host));
        if (&needs, last_replaced) != (&row.needs, row.last_replaced) {
            row.storage.iter_mut().for_each(Summary::put_in_doubt);
        }
        (row.needs, row.last_replaced) = (needs, last_replaced);
        let (tags, guest_of) = (host.tags.clone(), host.guest_of.clone());
        Self { tags, guest_of, blocked: host.block_state.blocked, deleted: !host.is_live(), record_stamp: None, ..row }
    }

    /// Whether the row already reflects something that happened after this copy of the record was made.
    pub fn is_newer_than(&self, host: &Host) -> bool {
        self.created_at > host.created_at || (self.incarnation == host.incarnation && self.deleted)
    }

    pub fn tolerance(&self, settings: &Settings) -> Tolerance {
        self.tolerance_at(self.reporting.pace, settings)
    }

    /// For a pace that is newer than the row's, or with `None` for the host's guests.
    pub fn tolerance_at(&self, pace: Option<Pace>, settings: &Settings) -> Tolerance {
        settings.tolerance(&self.id, &self.tags, Reporting { pace, ..self.reporting })
    }

    /// Whether the host passes a list's filters by customer and by tag.
    pub fn fits(&self, customer: Option<&CustomerId>, tag: Option<&Tag>) -> bool {
        customer.is_none_or(|customer| customer == self.id.customer()) && tag.is_none_or(|tag| self.tags.contains(tag))
    }

    pub fn withdraw_alerts(&mut self, now: Timestamp, out: &mut Outbox) {
        std::mem::take(&mut self.alert_states).values_mut().for_each(|state| state.withdraw(Some(&self.id), now, out));
    }

    pub fn alerts(&self) -> impl Iterator<Item = AlertView> {
        self.alert_states.values().filter_map(|state| state.view(Some(&self.id)))
    }

    fn new(host: &Host) -> Self {
        Self {
            id: host.id.clone(),
            incarnation: host.incarnation.clone(),
            created_at: host.created_at,
            tags: Tags::default(),
            guest_of: None,
            blocked: false,
            deleted: false,
            status: Status::New,
            last_seen_at: None,
            report_at: None,
            reporting: Reporting::default(),
            figures: Figures::default(),
            alert_states: AlertStates::new(),
            excused_at: None,
            evaluated_at: Timestamp::default(),
            rolled_up_in: None,
            managed_due_at: None,
            desired_agent_version: None,
            guests: GuestSummaries::new(),
            storage: None,
            needs: Needs::default(),
            last_replaced: LastReplaced::default(),
            record_stamp: None,
            head_stamp: None,
        }
    }
}
