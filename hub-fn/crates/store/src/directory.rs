//! A store in a directory, safe across processes and power cuts.
//!
//! A write takes a file lock, checks its condition, syncs a temporary file, renames it and syncs the folder. The
//! system drops the lock when its holder dies.

use std::{
    fs::{self, File},
    io::{self, ErrorKind, Write},
    path::{Path, PathBuf},
    sync::Arc,
    time::UNIX_EPOCH,
};

use async_trait::async_trait;
use sha2::{Digest, Sha256};

use crate::objects::{Entry, MAX_PAGE, Object, Page, Store, StoreError, StoreResult, Version, check_key};

/// Holds lock files and half-written objects. No key starts with a dot.
const WORK_FOLDER: &str = ".work";

#[derive(Clone)]
pub struct DirectoryStore {
    root: Arc<Path>,
    is_read_only: bool,
}

impl DirectoryStore {
    /// Opens the store. A missing directory is created, readable only by its owner.
    pub fn open(root: &Path) -> StoreResult<Self> {
        let open = || make_folder(&std::path::absolute(root)?.join(WORK_FOLDER)).and_then(|()| root.canonicalize());
        Ok(Self { root: open().map_err(|error| failure(root, &error))?.into(), is_read_only: false })
    }

    /// Opens the store without taking locks, so a read may see a write that a power cut then undoes.
    pub fn open_read_only(root: &Path) -> StoreResult<Self> {
        Ok(Self { root: root.canonicalize().map_err(|error| failure(root, &error))?.into(), is_read_only: true })
    }

    /// Runs file work off the async threads.
    async fn run<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Self) -> io::Result<T> + Send + 'static,
    ) -> StoreResult<T> {
        let store = self.clone();
        let outcome = tokio::task::spawn_blocking(move || work(&store)).await;
        outcome.unwrap_or_else(|error| Err(io::Error::other(error))).map_err(|error| failure(&self.root, &error))
    }

    /// Opens the lock file for `key`; all keys share 256 of them. This fails if the directory has gone, as on an
    /// unmounted disk, so its objects are never mistaken for absent.
    fn lock_file(&self, key: &str) -> io::Result<(File, PathBuf)> {
        if self.is_read_only {
            return Err(ErrorKind::ReadOnlyFilesystem.into());
        }
        let path = self.root.join(WORK_FOLDER).join(format!("{:02x}.lock", Sha256::digest(key)[0]));
        Ok((File::options().write(true).create(true).truncate(false).open(&path)?, path))
    }

    fn read(&self, key: &str) -> io::Result<Option<Object>> {
        Ok(absent_as_none(fs::read(self.root.join(key)))?.map(|bytes| Object { version: version_of(&bytes), bytes }))
    }

    async fn put(&self, key: &str, bytes: Vec<u8>, expected: Option<Version>) -> StoreResult<Version> {
        check_key(key)?;
        let key = key.to_owned();
        let written = self.run(move |store| {
            let (lock, lock_path) = store.lock_file(&key)?;
            lock.lock()?;
            let before = store.read(&key)?;
            if before.as_ref().map(|object| &object.version) != expected.as_ref() {
                return Ok(None);
            }
            // Each lock has one temporary file, so crashes cannot pile them up.
            let temporary = lock_path.with_extension("tmp");
            let path = store.root.join(&key);
            let folder = path.parent().unwrap_or(&store.root);
            make_folder(folder)?;
            publish(&temporary, &path, &bytes, before.map(|object| object.bytes), || sync_folder(folder))?;
            Ok(Some(version_of(&bytes)))
        });
        written.await?.ok_or(StoreError::Conflict)
    }

    /// Adds entries in order until the page is full, and enters no folder that lies wholly before `after`.
    fn find(&self, folder: &str, prefix: &str, after: &str, limit: usize, page: &mut Page) -> io::Result<()> {
        let mut names = Vec::new();
        for entry in absent_as_none(fs::read_dir(self.root.join(folder)))?.into_iter().flatten() {
            let entry = entry?;
            let key = format!("{folder}{}", entry.file_name().to_string_lossy());
            if key.starts_with(prefix) && check_key(&key).is_ok() {
                // A folder's name gets a trailing slash, so that it sorts where its keys do.
                names.push(if entry.file_type()?.is_dir() { key + "/" } else { key });
            }
        }
        names.retain(|name| name.as_str() > after || (name.ends_with('/') && after.starts_with(name)));
        names.sort_unstable();
        for name in names {
            if name.ends_with('/') {
                self.find(&name, prefix, after, limit, page)?;
            } else if page.entries.len() == limit {
                page.more = true;
            } else if let Some(metadata) = absent_as_none(fs::metadata(self.root.join(&name)))? {
                page.entries.push(Entry { key: name, stamp: stamp_of(&metadata)? });
            }
            if page.more {
                break;
            }
        }
        Ok(())
    }
}

#[async_trait]
impl Store for DirectoryStore {
    async fn get(&self, key: &str) -> StoreResult<Option<Object>> {
        check_key(key)?;
        let key = key.to_owned();
        self.run(move |store| {
            if store.is_read_only {
                return store.read(&key);
            }
            // The lock keeps a reader from acting on a write that is renamed but not yet synced.
            let lock = match store.lock_file(&key) {
                // Nobody can write to such a disk, and what is on it can still be shown.
                Err(error) if matches!(error.kind(), ErrorKind::ReadOnlyFilesystem | ErrorKind::StorageFull) => None,
                opened => Some(opened?.0),
            };
            lock.as_ref().map(File::lock_shared).transpose()?;
            store.read(&key)
        })
        .await
    }

    async fn create(&self, key: &str, bytes: Vec<u8>) -> StoreResult<Version> {
        self.put(key, bytes, None).await
    }

    async fn replace(&self, key: &str, bytes: Vec<u8>, expected: &Version) -> StoreResult<Version> {
        self.put(key, bytes, Some(expected.clone())).await
    }

    async fn list(&self, prefix: &str, after: Option<&str>, limit: usize) -> StoreResult<Page> {
        check_key(&format!("{prefix}x"))?;
        let (prefix, after, limit) =
            (prefix.to_owned(), after.unwrap_or_default().to_owned(), limit.clamp(1, MAX_PAGE));
        self.run(move |store| {
            fs::metadata(store.root.join(if store.is_read_only { "" } else { WORK_FOLDER }))?;
            let mut page = Page::default();
            store.find(prefix.trim_end_matches(|c| c != '/'), &prefix, &after, limit, &mut page)?;
            Ok(page)
        })
        .await
    }

    async fn delete(&self, key: &str) -> StoreResult<()> {
        check_key(key)?;
        let key = key.to_owned();
        self.run(move |store| {
            let (lock, _) = store.lock_file(&key)?;
            lock.lock()?;
            let path = store.root.join(&key);
            match absent_as_none(fs::remove_file(&path))? {
                Some(()) => sync_folder(path.parent().unwrap_or(&store.root)),
                None => Ok(()),
            }
        })
        .await
    }
}

/// Writes a file through a rename. If the folder then cannot be synced, the write is rolled back: a retry would
/// otherwise find it and assume that it is durable.
fn publish(
    temporary: &Path,
    path: &Path,
    bytes: &[u8],
    before: Option<Vec<u8>>,
    sync: impl FnOnce() -> io::Result<()>,
) -> io::Result<()> {
    let put = |bytes: &[u8]| {
        let mut file = File::create(temporary)?;
        file.write_all(bytes)?;
        file.sync_all()?;
        fs::rename(temporary, path)
    };
    // On a full disk, half a file would hold on to the last of the room.
    put(bytes).inspect_err(|_| drop(fs::remove_file(temporary)))?;
    sync().or_else(|error| before.map_or_else(|| fs::remove_file(path), |before| put(&before)).and(Err(error)))
}

fn version_of(bytes: &[u8]) -> Version {
    Version(hex::encode(Sha256::digest(bytes)))
}

fn stamp_of(metadata: &fs::Metadata) -> io::Result<String> {
    let modified = metadata.modified()?.duration_since(UNIX_EPOCH).unwrap_or_default().as_nanos();
    // File times are coarse, but a replacement is always another inode.
    #[cfg(unix)]
    let inode = std::os::unix::fs::MetadataExt::ino(metadata);
    #[cfg(not(unix))]
    let inode = 0;
    Ok(format!("{modified:x}-{:x}-{inode:x}", metadata.len()))
}

/// Like `create_dir_all`, and syncs each new folder into its parent.
fn make_folder(path: &Path) -> io::Result<()> {
    let Some(parent) = path.parent().filter(|_| !path.is_dir()) else { return Ok(()) };
    make_folder(parent)?;
    let mut builder = fs::DirBuilder::new();
    #[cfg(unix)]
    std::os::unix::fs::DirBuilderExt::mode(&mut builder, 0o700);
    builder.recursive(true).create(path)?;
    sync_folder(parent)
}

/// Syncs a folder. Some network shares cannot do that, which is not treated as an error.
pub fn sync_folder(path: &Path) -> io::Result<()> {
    match if cfg!(unix) { File::open(path)?.sync_all() } else { Ok(()) } {
        Err(error) if matches!(error.kind(), ErrorKind::InvalidInput | ErrorKind::Unsupported) => Ok(()),
        outcome => outcome,
    }
}

fn absent_as_none<T>(result: io::Result<T>) -> io::Result<Option<T>> {
    match result {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
        other => other.map(Some),
    }
}

fn failure(root: &Path, error: &io::Error) -> StoreError {
    let root = root.display();
    match error.kind() {
        ErrorKind::NotFound => StoreError::Missing(format!("the directory {root}")),
        ErrorKind::PermissionDenied | ErrorKind::ReadOnlyFilesystem => StoreError::Denied(format!("{root}: {error}")),
        ErrorKind::StorageFull | ErrorKind::QuotaExceeded => StoreError::Full(format!("{root}: {error}")),
        ErrorKind::AlreadyExists | ErrorKind::NotADirectory => {
            StoreError::Refused(format!("{root}: a file stands where a directory must be"))
        }
        _ => StoreError::Unavailable(format!("{root}: {error}")),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_full_or_read_only_disk_is_not_worth_a_retry() {
        for kind in [ErrorKind::StorageFull, ErrorKind::QuotaExceeded, ErrorKind::ReadOnlyFilesystem] {
            let error = failure(Path::new("data"), &kind.into());
            assert!(error.is_lasting() && !error.is_transient(), "{error}");
        }
    }

    #[test]
    fn a_write_whose_folder_cannot_be_synced_is_taken_back() {
        let folder = tempfile::tempdir().unwrap();
        let [temporary, path] = ["tmp", "object"].map(|name| folder.path().join(name));
        for before in [None, Some(b"old".to_vec())] {
            assert!(publish(&temporary, &path, b"new", before.clone(), || Err(io::Error::other("EIO"))).is_err());
            assert_eq!(fs::read(&path).ok(), before);
        }
    }
}
