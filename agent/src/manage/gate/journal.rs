//! The journal: the nonce of each op that has been used, and its outcome. If the journal cannot be trusted, no op runs.

use std::{
    fs, io,
    path::{Path, PathBuf},
};

use cairn_protocol::{
    Timestamp, digest,
    orders::OpOutcome,
    signed::{CLOCK_TOLERANCE_SECONDS, Intent, Op},
};
use serde::{Deserialize, Serialize};

use crate::{
    log,
    manage::records::at_most_once::{self, Log, Refusal},
    state,
};

const FILE: &str = "journal";
/// This file exists once a journal has, which tells a removed journal from a first run.
const MARKER: &str = "journal-begun";
/// How often the time is noted when nothing else is written.
const NOTE_TIME_SECONDS: i64 = 3600;
/// How long an entry is kept after its op has expired. Only the outcome needs that, since an expired op is refused
/// anyway.
const KEPT_SECONDS: i64 = 30 * 86_400;

pub struct Journal {
    path: PathBuf,
    /// It refuses each op that expired before the latest time that the clock has shown.
    log: Log<Entry>,
    lost_at: Option<Timestamp>,
}

/// The file has the SHA-256 of this as JSON on its first line, and the JSON on its second.
#[derive(Serialize, Deserialize)]
struct Contents {
    /// The latest time that the clock has shown.
    reached: Timestamp,
    /// An earlier journal was lost at this time. Any op from before it may have been used.
    lost_at: Option<Timestamp>,
    entries: Vec<Entry>,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Entry {
    pub op_id: String,
    pub nonce: String,
    /// The SHA-256 of the op's signed blob.
    pub digest: String,
    expires_at: Timestamp,
    pub progress: Progress,
}

#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Progress {
    /// If a pass starts with an entry in this state, the agent died while carrying out that op.
    Begun(Intent),
    Ended(OpOutcome, String),
}

impl at_most_once::Entry for Entry {
    type Id = str;

    fn id(&self) -> &str {
        &self.nonce
    }

    fn date(&self) -> Option<Timestamp> {
        Some(self.expires_at)
    }
}

impl Journal {
    pub fn open(directory: &Path, now: Timestamp) -> Result<Self, String> {
        let (path, marker) = (directory.join(FILE), directory.join(MARKER));
        let unusable = |why: &str| {
            format!(
                "no op can run, as the journal {} {why}. Removing it begins a new one, which refuses every op made \
                 before then",
                path.display()
            )
        };
        let bytes = state::if_found(fs::read(&path)).map_err(|error| unusable(&format!("cannot be read: {error}")))?;
        let found = bytes.map(|bytes| decode(&bytes).ok_or_else(|| unusable("is damaged"))).transpose()?;
        if let Some(Contents { reached, .. }) = found
            && reached.seconds_since(now) > CLOCK_TOLERANCE_SECONDS
        {
            return Err(unusable(&format!("has seen the time {reached}, so the clock has been set back")));
        }
        let is_due = found.as_ref().is_none_or(|found| now.seconds_since(found.reached) >= NOTE_TIME_SECONDS);
        let was_begun = marker.try_exists().unwrap_or(true);
        let Contents { reached, lost_at, entries } = found.unwrap_or_else(|| {
            if was_begun {
                log::warn("the journal is gone: ops that were made before now will be refused");
            }
            Contents { reached: now, lost_at: was_begun.then_some(now), entries: Vec::new() }
        });
        let mut journal = Self { path, log: Log::new(entries, Some(reached)), lost_at };
        if is_due {
            journal.note_time(now);
            save(&journal.path, lost_at, &journal.log)?;
        }
        if !was_begun {
            state::write_json(&marker, &now)?;
        }
        Ok(journal)
    }

    pub fn entries(&self) -> &[Entry] {
        self.log.entries()
    }

    pub fn check_unused(&self, op: &Op) -> Result<(), String> {
        self.log.check(&op.nonce, Some(op.expires_at)).map_err(explain)?;
        if self.lost_at.is_some_and(|at| op.issued_at <= at.plus_seconds(CLOCK_TOLERANCE_SECONDS)) {
            return Err(
                "the op may be from before the journal was lost: reissue it, five minutes or more after that".into()
            );
        }
        Ok(())
    }

    /// When this returns `Ok`, the nonce is on the disk.
    pub(super) fn begin(&mut self, op: &Op, now: Timestamp) -> Result<(), String> {
        self.check_unused(op)?;
        let entry = Entry {
            op_id: op.op_id.clone(),
            nonce: op.nonce.clone(),
            digest: digest::sha256(op.to_blob()?.as_bytes()),
            expires_at: op.expires_at,
            progress: Progress::Begun(op.intent()),
        };
        self.note_time(now);
        self.log.begin(entry, &|log| save(&self.path, self.lost_at, log)).map_err(explain)
    }

    pub(super) fn end(&mut self, nonce: &str, outcome: OpOutcome, message: &str, now: Timestamp) -> Result<(), String> {
        self.note_time(now);
        let end = |entry: &mut Entry| entry.progress = Progress::Ended(outcome, message.to_owned());
        self.log.update(nonce, end, &|log| save(&self.path, self.lost_at, log))
    }

    fn note_time(&mut self, now: Timestamp) {
        self.log.refuse_until(now);
        let reached = self.log.forgotten_until().unwrap_or(now);
        self.log.forget(|expires_at| reached.seconds_since(expires_at) >= KEPT_SECONDS);
    }
}

fn explain(refusal: Refusal) -> String {
    match refusal {
        Refusal::Repeated => "the op's nonce has been used".into(),
        Refusal::TooOld(_) => "the op expired by a time that this machine's clock has already shown".into(),
        Refusal::Full => "the journal is full".into(),
        Refusal::Unsaved(fault) => fault,
    }
}

fn save(path: &Path, lost_at: Option<Timestamp>, log: &Log<Entry>) -> Result<(), String> {
    let contents =
        Contents { reached: log.forgotten_until().unwrap_or_default(), lost_at, entries: log.entries().to_vec() };
    let written = serde_json::to_string(&contents).map_err(io::Error::other).and_then(|json| {
        state::write_atomically(path, format!("{}\n{json}", digest::sha256(json.as_bytes())).as_bytes())
    });
    written.map_err(|error| format!("no op can run, as {} cannot be written: {error}", path.display()))
}

fn decode(bytes: &[u8]) -> Option<Contents> {
    let (checksum, json) = std::str::from_utf8(bytes).ok()?.split_once('\n')?;
    serde_json::from_slice(json.as_bytes()).ok().filter(|_| checksum == digest::sha256(json.as_bytes()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_file_of_version_0_1_0_is_read_whole_and_written_alike() {
        let file = |progress: &str| {
            let json = concat!(
                r#"{"reached":"2026-03-02T12:00:00.000Z","lost_at":"2026-03-01T12:00:00.000Z","entries":["#,
                r#"{"op_id":"1","nonce":"a","digest":"1f","expires_at":"2026-03-03T12:00:00.000Z","#,
                r#""progress":{"ended":["executed","done"]}},"#,
                r#"{"op_id":"2","nonce":"b","digest":"2f","expires_at":"2026-03-03T12:00:00.000Z","#,
                r#""progress":PROGRESS}]}"#,
            );
            let json = json.replace("PROGRESS", progress);
            format!("{}\n{json}", digest::sha256(json.as_bytes()))
        };
        let (dir, now) = (tempfile::tempdir().unwrap(), "2026-03-02T12:00:00Z".parse().unwrap());
        fs::write(dir.path().join(FILE), file(r#"{"begun":{"op_type":"guest.remove","target":"t","params":{}}}"#))
            .unwrap();
        let mut journal = Journal::open(dir.path(), now).unwrap();
        assert!(matches!(&journal.entries()[1].progress, Progress::Begun(intent) if intent.target == "t"));
        journal.end("b", OpOutcome::Failed, "no", now).unwrap();
        assert_eq!(fs::read_to_string(&journal.path).unwrap(), file(r#"{"ended":["failed","no"]}"#));
    }
}
