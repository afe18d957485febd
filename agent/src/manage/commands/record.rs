//! The log of the commands that have run, and of how each ended.

use std::path::{Path, PathBuf};

use cairn_protocol::{
    Timestamp,
    command::{Command, MAX_OPEN_COMMANDS, Outcome},
};
use serde::{Deserialize, Serialize};

use super::Ending;
use crate::{
    manage::records::at_most_once::{self, Log, Refusal},
    state,
};

const KEPT: usize = 8 * MAX_OPEN_COMMANDS;
const CUT_SHORT: &str = "the agent was stopped while it ran this, and will not run it again: look at the container";
const LOG_LOST: &str = "the log was read, but the agent was stopped before the hub had it: ask again";

/// A command's id, when it was requested, its outcome and its message.
#[derive(Clone, Serialize, Deserialize)]
struct Entry(String, Timestamp, Outcome, String);

/// Local callers have a file of their own, so that their commands cannot push out the hub's.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Origin {
    Hub,
    #[cfg(feature = "local-api")]
    Local,
}

pub struct Record {
    path: PathBuf,
    log: Log<Entry>,
}

impl at_most_once::Entry for Entry {
    type Id = str;

    const LIMIT: usize = KEPT;

    fn id(&self) -> &str {
        &self.0
    }

    /// The hub's clock set this date, so changing this machine's clock cannot let a command run again.
    fn date(&self) -> Option<Timestamp> {
        Some(self.1)
    }

    fn is_evictable(&self) -> bool {
        true
    }
}

impl Record {
    pub fn open(directory: &Path, origin: Origin) -> Result<Self, String> {
        let path = directory.join(if origin == Origin::Hub { "commands.json" } else { "local-commands.json" });
        let found = state::read_json(&path).map_err(|fault| format!("{fault}: no command runs until it is removed"))?;
        let (forgotten_until, entries): (Option<Timestamp>, _) = found.unwrap_or_default();
        // A local command is dated when it arrives, so its date says nothing about an earlier run.
        Ok(Self { path, log: Log::new(entries, forgotten_until.filter(|_| origin == Origin::Hub)) })
    }

    pub fn recall(&self, id: &str) -> Option<Ending> {
        let Entry(_, _, outcome, message) = self.log.find(id)?;
        Some(Ending { outcome: *outcome, message: message.clone(), log: None })
    }

    /// Records the command as cut short, which is what it has been if [`Self::end`] is never called.
    pub fn begin(&mut self, command: &Command) -> Result<(), String> {
        let entry = Entry(command.id.clone(), command.requested_at, Outcome::Failed, CUT_SHORT.into());
        self.log.begin(entry, &|log| save(&self.path, log)).map_err(|refusal| match refusal {
            Refusal::Repeated => "it has run already".into(),
            Refusal::TooOld(_) => "it is older than the commands that this agent remembers, so it may have run".into(),
            Refusal::Full => "there is no room to record it".into(),
            Refusal::Unsaved(fault) => fault,
        })
    }

    /// A container's log may hold secrets, so it is never written to the file.
    pub fn end(&mut self, id: &str, ending: &Ending) -> Result<(), String> {
        let result = match ending.log {
            Some(_) => (Outcome::Failed, LOG_LOST.into()),
            None => (ending.outcome, ending.message.clone()),
        };
        self.log.update(id, |entry| (entry.2, entry.3) = result, &|log| save(&self.path, log))
    }
}

fn save(path: &Path, log: &Log<Entry>) -> Result<(), String> {
    state::write_json(path, &(log.forgotten_until(), log.entries()))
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
        let entries = (0..KEPT).map(command).map(|it| Entry(it.id, it.requested_at, Outcome::Succeeded, "".into()));
        record.log = Log::new(entries.collect(), None);
        record.begin(&command(KEPT)).unwrap();
        let mut record = Record::open(dir.path(), Origin::Hub).unwrap();
        assert_eq!((record.log.entries().len(), record.recall("0").is_some()), (KEPT, false));
        assert!(record.begin(&command(0)).unwrap_err().contains("may have run"));
    }

    #[test]
    fn the_file_of_version_0_1_0_is_read_whole_and_written_alike() {
        let (dir, at) = (tempfile::tempdir().unwrap(), r#""2027-01-15T08:00:05.000Z""#);
        let stored = format!(r#"[{at},[["a",{at},"succeeded","done"],["b",{at},"refused","no"]]]"#);
        std::fs::write(dir.path().join("commands.json"), &stored).unwrap();
        let mut record = Record::open(dir.path(), Origin::Hub).unwrap();
        let recalled = record.recall("b").unwrap();
        assert_eq!((recalled.outcome, recalled.message.as_str()), (Outcome::Refused, "no"));
        assert!(record.begin(&command(5)).unwrap_err().contains("may have run"));
        record.end("a", &Ending::succeeded("again".into())).unwrap();
        assert_eq!(std::fs::read_to_string(&record.path).unwrap(), stored.replace("done", "again"));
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
