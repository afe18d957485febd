//! The host's files, wherever they are mounted.

use std::{
    fs::{self, File},
    io::Read,
    path::{Path, PathBuf},
    str::FromStr,
};

use cairn_protocol::gather::Gather;

#[derive(Clone)]
pub struct Root(PathBuf);

impl Root {
    pub fn new(path: &Path) -> Self {
        Self(path.to_owned())
    }

    /// Whether the agent lives in the system that it reports, rather than looking in from a container.
    pub fn is_own(&self) -> bool {
        self.0 == Path::new("/")
    }

    pub fn path(&self, inside: impl AsRef<Path>) -> PathBuf {
        self.0.join(inside.as_ref().strip_prefix("/").unwrap_or(inside.as_ref()))
    }

    pub fn has(&self, inside: &str) -> bool {
        self.path(inside).exists()
    }

    pub fn bytes(&self, inside: &str) -> Result<Vec<u8>, String> {
        let path = self.path(inside);
        // These files all claim to be empty, so `fs::read` would start with tiny reads.
        let mut bytes = Vec::with_capacity(2048);
        let read = File::open(&path).and_then(|file| file.take(u64::MAX).read_to_end(&mut bytes));
        read.map(|_| bytes).map_err(|error| format!("cannot read {}: {error}", path.display()))
    }

    /// Names in these files are bytes, and one odd name must not cost the rest.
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
        entries.filter_map(|it| it.file_name().into_string().ok()).in_order(Ord::cmp).collect()
    }

    /// Picks between two views of a namespaced file. From a container, "self" would describe the container, and the
    /// host's view is that of its first process.
    pub fn hosts_view<'a>(&self, of_first_process: &'a str, of_self: &'a str) -> &'a str {
        if !self.is_own() && self.has(of_first_process) { of_first_process } else { of_self }
    }

    pub fn unreadable(&self, inside: &str) -> String {
        format!("cannot make sense of {}", self.path(inside).display())
    }
}
