//! Keeps the kernel's files open from one sample to the next, since opening one costs more than reading it.

use std::{
    fs::File,
    io::{self, Read, Seek},
    path::Path,
};

use rustix::io::Errno;

/// A host with a thousand interfaces must not run out of descriptors. Files past these are looked up each time.
const MOST_FILES: usize = 64;
/// The files are opened afresh after this many samples, since a missing one may have appeared, as when ZFS is loaded.
const MOST_SAMPLES: u32 = 20;

#[derive(Default)]
pub struct OpenFiles {
    /// Each path with its open file, or with `None` if it does not exist.
    files: Vec<(String, Option<File>)>,
    samples: u32,
    /// A device has come or gone, so the files are opened afresh for the next sample. By then it may have joined a
    /// bridge or bond.
    has_changed: bool,
}

impl OpenFiles {
    /// Whether the file exists. `None` if this cache cannot tell.
    pub fn has(&mut self, root: &Path, inside: &str) -> Option<bool> {
        self.find(root, inside).map(Option::is_some)
    }

    /// `None` if the file has to be opened afresh.
    pub fn read(&mut self, root: &Path, inside: &str) -> Option<io::Result<Vec<u8>>> {
        let Some(mut file) = self.find(root, inside)?.as_ref() else { return Some(Err(Errno::NOENT.into())) };
        let bytes = file.rewind().and_then(|()| read_rest(file)).ok();
        self.has_changed |= bytes.is_none();
        bytes.map(Ok)
    }

    pub fn end_sample(&mut self) {
        self.samples += 1;
        if self.has_changed || self.samples == MOST_SAMPLES {
            *self = Self::default();
        }
    }

    fn find(&mut self, root: &Path, inside: &str) -> Option<&Option<File>> {
        let index = self.files.iter().position(|(name, _)| name == inside).unwrap_or(self.files.len());
        if index == self.files.len() && index < MOST_FILES {
            let file = match File::open(root.join(inside)) {
                Err(error) if error.kind() != io::ErrorKind::NotFound => return None,
                opened => opened.ok(),
            };
            self.files.push((inside.to_owned(), file));
            self.has_changed |= self.samples > 0;
        }
        self.files.get(index).map(|(_, file)| file)
    }
}

pub fn read_rest(file: &File) -> io::Result<Vec<u8>> {
    // These files all claim to be empty, so `fs::read` would start with tiny reads.
    let mut bytes = Vec::with_capacity(2048);
    file.take(u64::MAX).read_to_end(&mut bytes).map(|_| bytes)
}

#[cfg(test)]
mod tests {
    use std::fs;

    use super::*;

    fn text(open_files: &mut OpenFiles, root: &Path, name: &str) -> Option<String> {
        open_files.read(root, name).unwrap().ok().map(|bytes| String::from_utf8(bytes).unwrap())
    }

    #[test]
    fn each_reading_is_the_whole_of_what_the_file_holds_now() {
        let (root, mut open_files) = (tempfile::tempdir().unwrap(), OpenFiles::default());
        for content in ["first", &"long".repeat(5000), "x"] {
            fs::write(root.path().join("stat"), content).unwrap();
            assert_eq!(text(&mut open_files, root.path(), "stat").as_deref(), Some(content));
            open_files.end_sample();
        }
    }

    #[test]
    fn a_missing_file_is_looked_for_again_in_time() {
        let (root, mut open_files) = (tempfile::tempdir().unwrap(), OpenFiles::default());
        for _ in 0..MOST_SAMPLES {
            assert_eq!(text(&mut open_files, root.path(), "arcstats"), None);
            fs::write(root.path().join("arcstats"), "size").unwrap();
            open_files.end_sample();
        }
        assert_eq!(text(&mut open_files, root.path(), "arcstats").as_deref(), Some("size"));
    }

    #[test]
    fn a_device_that_joins_another_just_after_it_appears_is_seen_to_by_the_next_sample() {
        let (root, mut open_files) = (tempfile::tempdir().unwrap(), OpenFiles::default());
        open_files.end_sample();
        assert_eq!(open_files.has(root.path(), "master"), Some(false));
        open_files.end_sample();
        fs::create_dir(root.path().join("master")).unwrap();
        assert_eq!(open_files.has(root.path(), "master"), Some(true));
    }

    #[test]
    fn a_file_that_can_no_longer_be_read_is_let_go() {
        let (root, mut open_files) = (tempfile::tempdir().unwrap(), OpenFiles::default());
        let path = root.path().join("operstate");
        // A directory opens, and fails each read, as the file of a removed interface does.
        fs::create_dir(&path).unwrap();
        assert!(open_files.read(root.path(), "operstate").is_none());
        fs::remove_dir(&path).unwrap();
        fs::write(&path, "up").unwrap();
        open_files.end_sample();
        assert_eq!(text(&mut open_files, root.path(), "operstate").as_deref(), Some("up"));
    }

    #[test]
    fn no_more_than_the_most_are_kept() {
        let (root, mut open_files) = (tempfile::tempdir().unwrap(), OpenFiles::default());
        let known = (0..1000).filter_map(|nth| open_files.has(root.path(), &format!("veth{nth}")));
        assert_eq!(known.count(), MOST_FILES);
    }
}
