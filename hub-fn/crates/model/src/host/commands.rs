//! Commands for a host. The latest are in its record, which each poll reads anyway, so delivery costs no request.

use cairn_protocol::{
    Timestamp,
    command::{Action, Command, ContainerName, MAX_OPEN_COMMANDS, Outcome},
};
use serde::{Deserialize, Serialize};

use crate::{
    actor::Actor,
    calendar::DAY,
    error::{ApiError, ApiResult},
    fields::RecordId,
    ids::HostId,
    trusted_time::TrustedTime,
};

const MAX_KEPT: usize = 2 * MAX_OPEN_COMMANDS;

/// Oldest first.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Commands(Vec<Entry>);

#[derive(Clone, Serialize, Deserialize)]
pub struct Entry {
    pub id: RecordId,
    /// Text, so that a newer hub's action does not make the host's record unreadable.
    pub action: String,
    pub container: Option<ContainerName>,
    pub lines: Option<u32>,
    /// The identity of the agent whose consent was checked.
    pub agent: String,
    pub requested_by: Actor,
    pub requested_at: Timestamp,
    /// It is delivered until then.
    pub expires_at: Timestamp,
    pub ending: Option<Ending>,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Ending {
    pub at: Timestamp,
    pub outcome: Outcome,
    pub message: String,
}

impl Commands {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The first result stands: false if the command already has one.
    pub fn end(&mut self, id: &RecordId, ending: Ending) -> ApiResult<bool> {
        let entry = self.0.iter_mut().find(|entry| entry.id == *id).ok_or_else(|| ApiError::not_found("command"))?;
        let is_first = entry.ending.is_none();
        entry.ending.get_or_insert(ending);
        Ok(is_first)
    }

    /// Fails the open commands of an agent that is gone. They are not sent to its successor, as they may have run.
    pub(super) fn end_open(&mut self, why: &str, now: Timestamp) {
        for entry in self.0.iter_mut().filter(|entry| entry.is_open(now)) {
            entry.ending = Some(Ending { at: now, outcome: Outcome::Failed, message: why.into() });
        }
    }

    pub fn recent(&self, now: Timestamp) -> impl DoubleEndedIterator<Item = &Entry> {
        self.0.iter().filter(move |entry| entry.is_recent(now))
    }

    pub fn open(&self, now: Timestamp) -> impl Iterator<Item = &Entry> {
        self.0.iter().filter(move |entry| entry.is_open(now))
    }

    pub fn has_old(&self, now: Timestamp) -> bool {
        self.0.iter().any(|entry| !entry.is_recent(now))
    }

    pub fn add(&mut self, entry: Entry, time: &TrustedTime) -> ApiResult<()> {
        let now = time.now();
        if self.open(now).count() >= MAX_OPEN_COMMANDS {
            let message = format!("{MAX_OPEN_COMMANDS} commands are waiting for this host, which is the limit");
            return Err(ApiError::limit_exceeded(message));
        }
        self.0.retain(|known| known.requested_at > time.ago(DAY));
        if let Some(oldest) = self.0.iter().position(|known| !known.is_open(now)).filter(|_| self.0.len() >= MAX_KEPT) {
            self.0.remove(oldest);
        }
        self.0.push(entry);
        Ok(())
    }
}

impl Entry {
    pub fn is_open(&self, now: Timestamp) -> bool {
        self.ending.is_none() && now < self.expires_at
    }

    fn is_recent(&self, now: Timestamp) -> bool {
        now.seconds_since(self.requested_at) < DAY
    }

    /// The id that the API shows. It includes the host, so that the id alone finds the command.
    pub fn full_id(&self, host: &HostId) -> String {
        format!("{host}~{}", self.id)
    }

    pub fn command(&self, host: &HostId) -> Option<Command> {
        Some(Command {
            id: self.full_id(host),
            requested_at: self.requested_at,
            action: *Action::ALL.iter().find(|action| action.name() == self.action)?,
            container: self.container.clone(),
            lines: self.lines,
        })
    }
}
