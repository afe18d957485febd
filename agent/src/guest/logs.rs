//! Follows log files, and makes a batch of the warnings and errors in what is new.
//!
//! A batch is kept, with its id, until the hub has it. So it counts once, whether a reply is lost or the reporter dies.

use std::{
    fs::{File, Metadata},
    io::{self, Read, Seek, SeekFrom},
    path::{Path, PathBuf},
};

use cairn_protocol::guest::{self, MAX_ENTRIES, MAX_MESSAGE_CHARS};
use serde_json::{Value, json};

use crate::{log::WarnOnce, state};

/// The most that is read of one file for one report. If more has been written, only the end is read.
const MAX_READ_BYTES: u64 = 4 << 20;
const LEVELS: [(&str, Option<&str>); 3] = [
    ("fatal panic crit critical emerg error err", Some("error")),
    ("warn warning", Some("warning")),
    ("info notice debug trace", None),
];

pub struct Logs {
    /// Each `FILE` or `APP=FILE`.
    followed: Vec<String>,
    state_dir: PathBuf,
    /// For each followed file, its inode and how far it has been read.
    places: Value,
    /// `issues` and `batch_id`, or null.
    unsent: Value,
    complaint: WarnOnce,
}

/// Similar lines: their common pattern, the latest of them as an issue, and their number.
struct Group(String, Value, u64);

impl Logs {
    pub fn resume(followed: &[String], state_dir: &Path) -> Self {
        let kept = state::read_json::<Value>(&file_in(state_dir)).ok().flatten().unwrap_or_default();
        let part = |name: &str| if kept[name].is_object() { kept[name].clone() } else { Value::Null };
        let (places, unsent, complaint) = (part("places"), part("unsent"), WarnOnce::default());
        Self { followed: followed.to_vec(), state_dir: state_dir.into(), places, unsent, complaint }
    }

    /// The batch for the next report. While a batch is unsent, newer lines wait in their files.
    pub fn batch(&mut self, troubles: &mut Vec<String>) -> Value {
        if self.unsent.is_null()
            && let Ok(batch_id) = state::random_id()
        {
            let (mut groups, before) = (Vec::new(), self.places.clone());
            for followed in &self.followed {
                let named = followed.split_once('=').filter(|(app, _)| !app.contains(['/', '\\']));
                let (app, path) = named.map_or((None, followed.as_str()), |(app, path)| (Some(app), path));
                match read_on(path, &mut self.places[followed.as_str()]) {
                    Ok(text) => text.lines().for_each(|line| count(&mut groups, app, line)),
                    Err(error) => troubles.push(format!("{path} cannot be read: {error}")),
                }
            }
            if !groups.is_empty() {
                let mut issues = Vec::new();
                for Group(_, mut issue, count) in groups {
                    issue["count"] = count.into();
                    issues.push(issue);
                }
                self.unsent["issues"] = issues.into();
                self.unsent["batch_id"] = batch_id.into();
            }
            if self.places != before {
                self.keep();
            }
        }
        self.unsent.clone()
    }

    /// Drops the batch, once the hub has it.
    pub fn settle(&mut self) {
        if !self.unsent.take().is_null() {
            self.keep();
        }
    }

    fn keep(&mut self) {
        let _ = state::create_private_dir(&self.state_dir);
        let kept = json!({"places": self.places, "unsent": self.unsent});
        if let Err(fault) = state::write_json(&file_in(&self.state_dir), &kept) {
            self.complaint.raise(format!("{fault}; after a restart, the logs' lines will count again"));
        }
    }
}

fn file_in(state_dir: &Path) -> PathBuf {
    state_dir.join("guest-logs.json")
}

/// Reads the whole lines that follow `place`, and advances `place` past them.
fn read_on(path: &str, place: &mut Value) -> io::Result<String> {
    let (known, mut offset) = (place[0].as_u64(), place[1].as_u64().unwrap_or(0));
    let file = File::open(path)?;
    let (found, mut text) = (file.metadata()?, String::new());
    if known != Some(identity(&found)) || found.len() < offset {
        // The log was rotated, by renaming or by copying and truncating. Either way its unread end is in the `.1` file.
        if let Ok(old) = File::open(format!("{path}.1"))
            && let Ok(was) = old.metadata()
            && (known == Some(identity(&was)) || known == Some(identity(&found)))
        {
            text = lines_from(old, was.len(), &mut offset)?;
        }
        offset = 0;
    }
    text += &lines_from(file, found.len(), &mut offset)?;
    *place = json!([identity(&found), offset]);
    Ok(text)
}

fn lines_from(mut file: File, length: u64, offset: &mut u64) -> io::Result<String> {
    let (start, mut bytes) = (length.saturating_sub(MAX_READ_BYTES).max(*offset), Vec::new());
    file.seek(SeekFrom::Start(start))?;
    file.take(MAX_READ_BYTES).read_to_end(&mut bytes)?;
    bytes.truncate(bytes.iter().rposition(|byte| *byte == b'\n').map_or(0, |end| end + 1));
    *offset = start + bytes.len() as u64;
    Ok(String::from_utf8_lossy(&bytes).into_owned())
}

#[cfg(unix)]
fn identity(file: &Metadata) -> u64 {
    std::os::unix::fs::MetadataExt::ino(file)
}

/// Without inodes, a rotation shows only when the file gets shorter.
#[cfg(not(unix))]
fn identity(_: &Metadata) -> u64 {
    0
}

fn count(groups: &mut Vec<Group>, mut app: Option<&str>, line: &str) {
    let mut message = format!("{:.MAX_MESSAGE_CHARS$}", without_colours(cairn_protocol::text::trim(line)));
    let Some(mut level) = level_of(&message) else { return };
    let mut shared = format!("{}\n{}", app.unwrap_or_default(), guest::pattern(&message));
    if groups.len() >= MAX_ENTRIES - 1 && !groups.iter().any(|group| group.0 == shared) {
        (shared, app, level, message) = (String::new(), None, "warning", "lines of too many kinds to list".into());
    }
    let issue = json!({"app": app, "level": level, "message": message});
    match groups.iter_mut().find(|group| group.0 == shared) {
        Some(group) => (group.1, group.2) = (issue, group.2 + 1),
        None => groups.push(Group(shared, issue, 1)),
    }
}

/// The first word that names a level decides, so `level=info error=nil` is no issue.
fn level_of(line: &str) -> Option<&'static str> {
    let named = |word: &str| LEVELS.iter().find(|(words, _)| words.split(' ').any(|it| it.eq_ignore_ascii_case(word)));
    line.split(|c: char| !c.is_ascii_alphanumeric()).find_map(named)?.1
}

/// Removes terminal colour codes, since the `m` of `ESC [ 31 m` would join the word that follows it.
fn without_colours(line: &str) -> String {
    let mut is_in_code = false;
    let is_text = |c: &char| {
        let was_in_code = is_in_code || *c == '\u{1b}';
        is_in_code = was_in_code && !c.is_ascii_alphabetic();
        !was_in_code
    };
    line.chars().filter(is_text).collect()
}

#[cfg(test)]
mod tests {
    use std::{fs, io::Write};

    use super::*;

    #[test]
    fn a_level_is_found_in_the_usual_formats() {
        for (line, level) in [
            ("2026/03/01 10:00:00 [error] 7#7: open() failed", Some("error")),
            (r#"{"level":"WARN","msg":"an error is near"}"#, Some("warning")),
            ("\u{1b}[1;31mFATAL\u{1b}[0m: no such role", Some("error")),
            ("level=info msg=done error=nil", None),
            ("finished with 0 errors", None),
        ] {
            assert_eq!(level_of(&without_colours(line)), level, "{line}");
        }
    }

    #[cfg(unix)]
    #[test]
    fn each_line_counts_once_through_restarts_and_rotations() {
        let folder = tempfile::tempdir().unwrap();
        let (log, rotated) = (folder.path().join("a.log"), folder.path().join("a.log.1"));
        let append =
            |text: &[u8]| File::options().create(true).append(true).open(&log).unwrap().write_all(text).unwrap();
        let resume = || Logs::resume(&[format!("mail={}", log.display())], &folder.path().join("state"));
        let delivered = || {
            let mut logs = resume();
            let batch = logs.batch(&mut Vec::new());
            logs.settle();
            batch["issues"].clone()
        };
        append(b"\xef\xbb\xbfERROR job 1 \xff\r\nINFO fine\nERROR job 2 \xff\r\nERROR jo");
        let unanswered = resume().batch(&mut Vec::new());
        let expected = json!([{"app": "mail", "level": "error", "message": "ERROR job 2 \u{fffd}", "count": 2}]);
        assert_eq!(unanswered["issues"], expected);
        append(b"b 3\n");
        assert_eq!(resume().batch(&mut Vec::new()), unanswered);
        assert_eq!(delivered(), expected);

        fs::rename(&log, &rotated).unwrap();
        append(b"ERROR job 4444\n");
        assert_eq!(delivered()[0]["count"], 2);
        append(b"ERROR job 5\n");
        fs::copy(&log, &rotated).unwrap();
        fs::write(&log, "ERROR job 6\n").unwrap();
        assert_eq!(delivered()[0]["count"], 2);
        assert_eq!(delivered(), Value::Null);

        (1..=300).for_each(|length| append(format!("WARN {}\n", "x".repeat(length)).as_bytes()));
        let many = delivered();
        assert_eq!((many.as_array().unwrap().len(), &many[255]["count"]), (256, &json!(45)));
    }
}
