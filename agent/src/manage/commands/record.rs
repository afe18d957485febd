//! The commands that have run. Each is on the disk before it runs, so that not even a crash makes it run twice.

use std::path::{Path, PathBuf};

use cairn_protocol::{
    Timestamp,
    command::{Command, MAX_OPEN_COMMANDS, Outcome},
};

use super::Ending;
use crate::state;

const KEPT: usize = 8 * MAX_OPEN_COMMANDS;
const CUT_SHORT: &str = "the agent was stopped while it ran this, and will not run it again: look at the container";
const LOG_LOST: &str = "the log was read, but the agent was stopped before the hub had it: ask again";

/// Its id, when it was requested, and how it ended.
type Entry = (String, Timestamp, Outcome, String);

/// Local callers have a record of their own, so that they cannot push the hub's commands out of it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Origin {
    Hub,
    #[cfg(feature = "local-api")]
    Local,
}

pub struct Record {
    origin: Origin,
    path: PathBuf,
    /// The newest request among those that were dropped. It is by the hub's clock, so this machine's cannot undo it.
    forgotten_until: Option<Timestamp>,
    entries: Vec<Entry>,
}

impl Record {
    pub fn open(directory: &Path, origin: Origin) -> Result<Self, String> {
        let path = directory.join(if origin == Origin::Hub { "commands.json" } else { "local-commands.json" });
        let found = state::read_json(&path).map_err(|fault| format!("{fault}: no command runs until it is removed"))?;
        let (forgotten_until, entries) = found.unwrap_or_default();
        Ok(Self { origin, path, forgotten_until, entries })
    }

    pub fn recall(&self, id: &str) -> Option<Ending> {
        let (_, _, outcome, message) = self.entries.iter().find(|entry| entry.0 == id)?;
        Some(Ending { outcome: *outcome, message: message.clone(), log: None })
    }

    pub fn begin(&mut self, command: &Command) -> Result<(), String> {
        // A local command is dated when it comes, so its date says nothing of an earlier run.
        if self.origin == Origin::Hub && self.forgotten_until.is_some_and(|until| command.requested_at <= until) {
            return Err("it is older than the commands that this agent remembers, so it may have run".into());
        }
        if self.entries.len() >= KEPT {
            self.forgotten_until = self.forgotten_until.max(Some(self.entries.remove(0).1));
        }
        self.entries.push((command.id.clone(), command.requested_at, Outcome::Failed, CUT_SHORT.into()));
        self.save()
    }

    /// A log may hold secrets, and is not written.
    pub fn end(&mut self, id: &str, ending: &Ending) -> Result<(), String> {
        if let Some((_, _, outcome, message)) = self.entries.iter_mut().find(|entry| entry.0 == id) {
            (*outcome, *message) = match ending.log {
                Some(_) => (Outcome::Failed, LOG_LOST.into()),
                None => (ending.outcome, ending.message.clone()),
            };
        }
        self.save()
    }

    fn save(&self) -> Result<(), String> {
        state::write_json(&self.path, &(self.forgotten_until, &self.entries))
    }
}

#[cfg(test)]
mod tests {
    use cairn_protocol::command::Action;

    use super::*;

    fn command(number: usize) -> Command {
        let requested_at = Timestamp::from_seconds(1_800_000_000 + number as i64);
        Command { id: number.to_string(), requested_at, action: Action::Report, container: None, lines: None }
    }

    #[test]
    fn what_was_begun_is_remembered_whether_or_not_it_ended() {
        let dir = tempfile::tempdir().unwrap();
        let recalled =
            |number| Record::open(dir.path(), Origin::Hub).unwrap().recall(&command(number).id).map(|it| it.message);
        let mut record = Record::open(dir.path(), Origin::Hub).unwrap();
        record.begin(&command(1)).unwrap();
        assert_eq!([recalled(1), recalled(2)], [Some(CUT_SHORT.into()), None]);
        record.end("1", &Ending::succeeded("done".into())).unwrap();
        record.begin(&command(2)).unwrap();
        record.end("2", &Ending { log: Some("secret".into()), ..Ending::succeeded("read".into()) }).unwrap();
        assert_eq!([recalled(1), recalled(2)], [Some("done".into()), Some(LOG_LOST.into())]);
        assert!(!std::fs::read_to_string(&record.path).unwrap().contains("secret"));
    }

    #[test]
    fn what_is_forgotten_still_cannot_run_again() {
        let dir = tempfile::tempdir().unwrap();
        let mut record = Record::open(dir.path(), Origin::Hub).unwrap();
        record.entries =
            (0..KEPT).map(command).map(|it| (it.id, it.requested_at, Outcome::Succeeded, "".into())).collect();
        record.begin(&command(KEPT)).unwrap();
        let mut record = Record::open(dir.path(), Origin::Hub).unwrap();
        assert_eq!((record.entries.len(), record.recall("0").is_some()), (KEPT, false));
        assert!(record.begin(&command(0)).unwrap_err().contains("may have run"));
    }

    #[test]
    fn nothing_runs_without_a_sound_record() {
        let dir = tempfile::tempdir().unwrap();
        assert!(
            Record::open(&dir.path().join("gone"), Origin::Hub)
                .unwrap()
                .begin(&command(1))
                .unwrap_err()
                .contains("cannot write")
        );
        std::fs::write(dir.path().join("commands.json"), "[nu").unwrap();
        assert!(Record::open(dir.path(), Origin::Hub).err().unwrap().contains("is damaged"));
    }
}
