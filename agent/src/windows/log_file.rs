//! The service's log: one file, and the one before it.

use std::{
    fs::{self, File},
    io::{self, Write},
    path::{Path, PathBuf},
    sync::{Mutex, PoisonError},
};

const MOST_BYTES: u64 = 1 << 20;

pub struct LogFile(Mutex<PathBuf>);

impl LogFile {
    pub fn new(path: PathBuf) -> Self {
        Self(Mutex::new(path))
    }

    /// A full disk must not stop the monitoring, so a line that cannot be written is lost.
    pub fn append(&self, line: &[u8]) {
        let _ = append(&self.0.lock().unwrap_or_else(PoisonError::into_inner), line);
    }
}

/// Opened for each line, which is seldom, so that the file can be deleted at any time.
fn append(path: &Path, line: &[u8]) -> io::Result<()> {
    if fs::metadata(path).is_ok_and(|file| file.len() + line.len() as u64 > MOST_BYTES) {
        // The file is copied and not renamed, since Windows refuses a rename while a viewer has it open.
        let _ = fs::copy(path, path.with_extension("old.log"));
        File::create(path)?;
    }
    File::options().create(true).append(true).open(path)?.write_all(line)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn two_files_keep_the_latest_lines_whole() {
        let folder = tempfile::tempdir().unwrap();
        let log = LogFile::new(folder.path().join("agent.log"));
        let line = |number: u32| format!("{number:09999}\n");
        (0..250).for_each(|number| log.append(line(number).as_bytes()));
        let read = |name| fs::read_to_string(folder.path().join(name)).unwrap();
        assert!(read("agent.old.log") + &read("agent.log") == (104..250).map(line).collect::<String>());
        assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 2);
    }
}
