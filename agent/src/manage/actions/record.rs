//! The log of the executions that this agent has dealt with, and of how far each has come.

use std::path::{Path, PathBuf};

use cairn_protocol::{
    Timestamp,
    action::{Ending, MAX_OPEN_EXECUTIONS},
};
use serde::{Deserialize, Serialize};

use crate::{
    manage::records::at_most_once::{self, Log, Refusal},
    state,
};

pub struct Record {
    path: PathBuf,
    log: Log<Entry>,
}

/// An execution's id, and its stage.
#[derive(Clone, Serialize, Deserialize)]
pub struct Entry(pub String, pub Stage);

#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Stage {
    /// An op allows the order that has this digest, until this time.
    Permitted(String, Timestamp),
    /// Its processes carry this mark in their environment.
    Running(String),
    /// The hub has not yet acknowledged this result.
    Ended(Ending),
    /// The hub has the result.
    Told,
}

impl at_most_once::Entry for Entry {
    type Id = str;

    const LIMIT: usize = 8 * MAX_OPEN_EXECUTIONS;

    fn id(&self) -> &str {
        &self.0
    }

    /// No date is needed to refuse a forgotten execution: the hub starts each once, and each op is used once.
    fn date(&self) -> Option<Timestamp> {
        None
    }

    fn is_evictable(&self) -> bool {
        matches!(self.1, Stage::Told | Stage::Permitted(..))
    }
}

impl Record {
    pub fn open(directory: &Path) -> Result<Self, String> {
        let path = directory.join("executions.json");
        let found = state::read_json(&path).map_err(|fault| format!("{fault}: no action runs until it is removed"))?;
        Ok(Self { path, log: Log::new(found.unwrap_or_default(), None) })
    }

    pub fn entries(&self) -> &[Entry] {
        self.log.entries()
    }

    pub fn stage(&self, id: &str) -> Option<&Stage> {
        self.log.find(id).map(|entry| &entry.1)
    }

    pub fn set(&mut self, id: &str, stage: Stage) -> Result<(), String> {
        let save = |log: &Log<Entry>| state::write_json(&self.path, &log.entries());
        if self.log.find(id).is_some() {
            return self.log.update(id, |entry| entry.1 = stage, &save);
        }
        self.log.begin(Entry(id.into(), stage), &save).map_err(|refusal| match refusal {
            Refusal::Unsaved(fault) => fault,
            _ => "too many results of actions are waiting for the hub".into(),
        })
    }
}

#[cfg(test)]
mod tests {
    use std::fs;

    use super::*;

    #[test]
    fn the_file_of_version_0_1_0_is_read_whole_and_written_alike() {
        let stored = concat!(
            r#"[["a","told"],["b",{"permitted":["1f","2026-03-02T12:00:00.000Z"]}],["c",{"running":"mark"}],"#,
            r#"["d",{"ended":{"outcome":"failed","message":"m","exit_code":3,"output":"o","output_is_cut":true}}]]"#,
        );
        let dir = tempfile::tempdir().unwrap();
        fs::write(dir.path().join("executions.json"), stored).unwrap();
        let mut record = Record::open(dir.path()).unwrap();
        assert!(matches!(record.stage("c"), Some(Stage::Running(mark)) if mark == "mark"));
        record.set("c", Stage::Told).unwrap();
        assert_eq!(fs::read_to_string(&record.path).unwrap(), stored.replace(r#"{"running":"mark"}"#, r#""told""#));
    }
}
