//! The nonces that have been used, and what became of each op. If it cannot be trusted, no op runs.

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

use crate::{log, state};

const FILE: &str = "journal";
/// Tells a journal that was removed from one that never was.
const MARKER: &str = "journal-begun";
/// How often the time is noted when nothing else is written.
const NOTE_TIME_SECONDS: i64 = 3600;
/// Past its expiry. Only for the result's sake: by then the time alone refuses the op.
const KEPT_SECONDS: i64 = 30 * 86_400;

pub struct Journal {
    path: PathBuf,
    contents: Contents,
}

#[derive(Clone, Serialize, Deserialize)]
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
    /// Of the blob.
    pub digest: String,
    expires_at: Timestamp,
    pub progress: Progress,
}

#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Progress {
    /// Found at the start of a pass, this means that the agent died while acting.
    Begun(Intent),
    Ended(OpOutcome, String),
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
        let found = match fs::read(&path) {
            Ok(bytes) => Some(decode(&bytes).ok_or_else(|| unusable("is damaged"))?),
            Err(error) if error.kind() == io::ErrorKind::NotFound => None,
            Err(error) => return Err(unusable(&format!("cannot be read: {error}"))),
        };
        if let Some(Contents { reached, .. }) = found
            && reached.seconds_since(now) > CLOCK_TOLERANCE_SECONDS
        {
            return Err(unusable(&format!("has seen the time {reached}, so the clock has been set back")));
        }
        let is_due = found.as_ref().is_none_or(|found| now.seconds_since(found.reached) >= NOTE_TIME_SECONDS);
        let was_begun = marker.try_exists().unwrap_or(true);
        let contents = found.unwrap_or_else(|| {
            if was_begun {
                log::warn("the journal is gone: ops that were made before now will be refused");
            }
            Contents { reached: now, lost_at: was_begun.then_some(now), entries: Vec::new() }
        });
        let mut journal = Self { path, contents };
        if is_due {
            journal.write(now, |_| {})?;
        }
        if !was_begun {
            state::write_json(&marker, &now)?;
        }
        Ok(journal)
    }

    pub fn entries(&self) -> &[Entry] {
        &self.contents.entries
    }

    pub fn check_unused(&self, op: &Op) -> Result<(), &'static str> {
        if self.entries().iter().any(|entry| entry.nonce == op.nonce) {
            Err("the op's nonce has been used")
        } else if op.expires_at <= self.contents.reached {
            Err("the op expired by a time that this machine's clock has already shown")
        } else if self.contents.lost_at.is_some_and(|at| op.issued_at <= at.plus_seconds(CLOCK_TOLERANCE_SECONDS)) {
            Err("the op may be from before the journal was lost: reissue it, five minutes or more after that")
        } else {
            Ok(())
        }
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
        self.write(now, |entries| entries.push(entry))
    }

    pub(super) fn end(&mut self, nonce: &str, outcome: OpOutcome, message: &str, now: Timestamp) -> Result<(), String> {
        self.write(now, |entries| {
            for entry in entries.iter_mut().filter(|entry| entry.nonce == nonce) {
                entry.progress = Progress::Ended(outcome, message.to_owned());
            }
        })
    }

    fn write(&mut self, now: Timestamp, edit: impl FnOnce(&mut Vec<Entry>)) -> Result<(), String> {
        let mut contents = self.contents.clone();
        contents.reached = contents.reached.max(now);
        contents.entries.retain(|entry| contents.reached.seconds_since(entry.expires_at) < KEPT_SECONDS);
        edit(&mut contents.entries);
        let written = serde_json::to_string(&contents).map_err(io::Error::other).and_then(|json| {
            state::write_atomically(&self.path, format!("{}\n{json}", digest::sha256(json.as_bytes())).as_bytes())
        });
        written.map_err(|error| format!("no op can run, as {} cannot be written: {error}", self.path.display()))?;
        self.contents = contents;
        Ok(())
    }
}

fn decode(bytes: &[u8]) -> Option<Contents> {
    let (checksum, json) = std::str::from_utf8(bytes).ok()?.split_once('\n')?;
    serde_json::from_slice(json.as_bytes()).ok().filter(|_| checksum == digest::sha256(json.as_bytes()))
}
