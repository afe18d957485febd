//! The host's files, wherever they are mounted.

use std::{
    cell::RefCell,
    fs::{self, File},
    io,
    path::{Path, PathBuf},
    str::FromStr,
};

use cairn_protocol::iter::IterExt;
use rustix::fs::{PROC_SUPER_MAGIC, statfs};

use super::open_files::{OpenFiles, read_rest};

pub struct Root {
    path: PathBuf,
    open_files: Option<RefCell<OpenFiles>>,
}

impl Root {
    pub fn new(path: &Path) -> Self {
        Self { path: path.to_owned(), open_files: None }
    }

    /// For reading the same files in each sample. Only the kernel's can be kept open: ordinary ones get replaced.
    pub fn for_samples(path: &Path) -> Self {
        let is_kernels = statfs(path.join("proc")).is_ok_and(|it| it.f_type == PROC_SUPER_MAGIC);
        Self { open_files: is_kernels.then(RefCell::default), ..Self::new(path) }
    }

    /// The same root, for files that are read too seldom to be kept open.
    pub fn afresh(&self) -> Self {
        Self::new(&self.path)
    }

    pub fn end_sample(&self) {
        if let Some(open_files) = &self.open_files {
            open_files.borrow_mut().end_sample();
        }
    }

    /// Whether the agent lives in the system that it reports, rather than looking in from a container.
    pub fn is_own(&self) -> bool {
        self.path == Path::new("/")
    }

    pub fn path(&self, inside: impl AsRef<Path>) -> PathBuf {
        self.path.join(inside.as_ref().strip_prefix("/").unwrap_or(inside.as_ref()))
    }

    pub fn has(&self, inside: &str) -> bool {
        let known = self.open_files.as_ref().and_then(|open_files| open_files.borrow_mut().has(&self.path, inside));
        known.unwrap_or_else(|| self.path(inside).exists())
    }

    pub fn bytes(&self, inside: &str) -> Result<Vec<u8>, String> {
        self.read(inside).map_err(|error| format!("cannot read {}: {error}", self.path(inside).display()))
    }

    fn read(&self, inside: &str) -> io::Result<Vec<u8>> {
        let known = self.open_files.as_ref().and_then(|open_files| open_files.borrow_mut().read(&self.path, inside));
        known.unwrap_or_else(|| read_rest(&File::open(self.path(inside))?))
    }

    /// Reads a file as text. Invalid UTF-8 is replaced, so that one odd name does not lose the whole file.
    pub fn text(&self, inside: &str) -> Result<String, String> {
        let bytes = self.bytes(inside)?;
        Ok(String::from_utf8(bytes).unwrap_or_else(|error| String::from_utf8_lossy(error.as_bytes()).into_owned()))
    }

    /// The one value that a small file holds.
    pub fn value<T: FromStr>(&self, inside: &str) -> Option<T> {
        Some(self.text(inside).ok()?.trim()).filter(|text| !text.is_empty())?.parse().ok()
    }

    /// The sorted names in a directory, or none where there is no such directory.
    pub fn names(&self, inside: &str) -> Vec<String> {
        let entries = fs::read_dir(self.path(inside)).into_iter().flatten().flatten();
        entries.filter_map(|it| it.file_name().into_string().ok()).sorted_by(Ord::cmp).collect()
    }

    /// Picks between two views of a namespaced file. From a container, "self" would describe the container, and the
    /// host's view is that of its first process.
    pub fn hosts_view<'a>(&self, of_first_process: &'a str, of_self: &'a str) -> &'a str {
        if !self.is_own() && self.has(of_first_process) { of_first_process } else { of_self }
    }

    pub fn unreadable(&self, inside: &str) -> String {
        format!("cannot make sense of {}", self.path(inside).display())
    }

    /// `None` for an empty line. The line is not quoted, since a mount's may hold a password.
    pub fn unreadable_line(&self, inside: &str, line: &str) -> Option<String> {
        let first = line.split_whitespace().next()?;
        Some(format!("cannot make sense of the line of {} that begins with {first:.40}", self.path(inside).display()))
    }
}
