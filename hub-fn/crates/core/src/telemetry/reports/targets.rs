//! Remembers the targets that a host has backed up to, so that an alert is raised if a backup vanishes from its
//! reports.

use std::collections::BTreeMap;

use cairn_model::storage::{self, needs};
use cairn_protocol::{Timestamp, report::Report};
use serde::{Deserialize, Serialize};

const MAX_TARGETS: usize = 64;
const MAX_ID_BYTES: usize = 200;
const MAX_NAME_CHARS: usize = 200;

/// The targets, by durable id.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Targets(BTreeMap<String, Target>);

#[derive(Clone, Serialize, Deserialize)]
pub struct Target {
    pub name: String,
    pub every_hours: Option<u32>,
    /// Since when the target's backups have been absent from the host's reports.
    pub missing_since: Option<Timestamp>,
}

impl Targets {
    /// Call this for heartbeats too, since they can go on after the agent has stopped.
    pub fn note(&mut self, report: &Report, now: Timestamp) {
        self.0
            .values_mut()
            .for_each(|target| target.missing_since = Some(target.missing_since.unwrap_or(now).min(now)));
        let listed = storage::targets(report);
        for backup in report.backups.iter().flatten() {
            let Some(id) = backup.target.as_ref().filter(|id| id.len() <= MAX_ID_BYTES) else { continue };
            let has_room = self.0.len() < MAX_TARGETS;
            let name = storage::name(id, listed).chars().take(MAX_NAME_CHARS).collect();
            let every_hours = storage::target_of(backup, listed).and_then(|target| target.every_hours);
            match self.0.get_mut(id) {
                // An agent that has just started tells of its backups before it has looked at its storage.
                Some(known) if report.storage_targets.is_none() => known.missing_since = None,
                None if !has_room => {}
                _ => drop(self.0.insert(id.clone(), Target { name, every_hours, missing_since: None })),
            }
        }
        // A detached target is forgotten only while all guests are listed, so their own missing backups can alert
        // instead.
        if report.storage_targets.is_some() && report.is_whole("storage_targets") && needs::all_guests(report).is_some()
        {
            let is_attached = |id: &String| {
                listed.iter().any(|it| it.durable_id.as_ref() == Some(id) && it.role.as_deref() == Some("backup"))
            };
            self.0.retain(|id, target| target.missing_since.is_none() || is_attached(id));
        }
    }

    pub fn get(&self, id: &str) -> Option<&Target> {
        self.0.get(id)
    }

    pub fn all(&self) -> impl Iterator<Item = &Target> {
        self.0.values()
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The targets for a machine that takes the host over. The same backups are expected, with fresh time to begin
    /// them.
    #[must_use]
    pub(super) fn inherited(&self) -> Self {
        Self(self.0.iter().map(|(id, it)| (id.clone(), Target { missing_since: None, ..it.clone() })).collect())
    }
}
