//! The state directory: one agent at a time, and its identity.

use std::{
    fs::{self, File, OpenOptions, TryLockError},
    io::{self, Read, Write},
    path::{Path, PathBuf},
};

use crate::log;
#[cfg(windows)]
use crate::windows::{api::security, rights::Access};

pub const PINNED_KEYS: &str = "pinned-keys.json";
pub const PINNED_HOST: &str = "pinned-host.json";
pub const IDENTITY: &str = "identity";
pub const LOCK: &str = "lock";
const IDENTITY_BYTES: usize = 16;

/// The lock on the state directory, which gives the right to write in it. The system releases it when the process ends.
pub struct StateDir {
    path: PathBuf,
    _lock: File,
}

#[derive(Debug)]
pub enum Unavailable {
    InUse,
    Unusable(io::Error),
}

impl StateDir {
    pub fn lock(path: &Path) -> Result<Self, Unavailable> {
        let lock_path = path.join(LOCK);
        // On a disk that has turned read-only, an old lock file still gives access to the old spool.
        let lock = create_private_dir(path)
            .and_then(|()| private_file().truncate(false).open(&lock_path))
            .or_else(|error| File::open(&lock_path).map_err(|_| error))
            .map_err(Unavailable::Unusable)?;
        match lock.try_lock() {
            Ok(()) => Ok(Self { path: path.to_owned(), _lock: lock }),
            Err(TryLockError::WouldBlock) => Err(Unavailable::InUse),
            Err(TryLockError::Error(error)) => Err(Unavailable::Unusable(error)),
        }
    }

    pub fn spool_dir(&self) -> PathBuf {
        self.path.join("spool")
    }

    /// Reads the identity, or makes one. A new one is returned only once it is saved, since otherwise it would change
    /// at each start.
    pub fn identity(&self) -> io::Result<String> {
        match read_identity(&self.path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => {}
            Err(error) if error.kind() == io::ErrorKind::InvalidData => {
                log::warn(&format!("the identity in {} is damaged; making a new one", self.path.display()));
            }
            found => return found,
        }
        let identity = random_id().map_err(io::Error::other)?;
        write_atomically(&self.path.join(IDENTITY), format!("{identity}\n").as_bytes())?;
        Ok(identity)
    }
}

/// Needs no lock, since the file is only ever replaced whole.
pub fn read_identity(state_dir: &Path) -> io::Result<String> {
    parse_identity(&fs::read(state_dir.join(IDENTITY))?).ok_or_else(|| io::ErrorKind::InvalidData.into())
}

/// The identity in a file with these contents. `None` if the file is damaged.
pub fn parse_identity(contents: &[u8]) -> Option<String> {
    let digits = contents.trim_ascii();
    let is_whole = digits.len() == 2 * IDENTITY_BYTES && digits.iter().all(u8::is_ascii_hexdigit);
    is_whole.then(|| String::from_utf8_lossy(digits).into())
}

pub fn random<const N: usize>() -> Result<[u8; N], String> {
    let mut bytes = [0; N];
    getrandom::fill(&mut bytes).map_err(|error| format!("no random numbers: {error}"))?;
    Ok(bytes)
}

/// 32 hexadecimal digits: an agent's identity, or the durable id of a guest or a volume.
pub fn random_id() -> Result<String, String> {
    Ok(format!("{:032x}", u128::from_be_bytes(random::<IDENTITY_BYTES>()?)))
}

/// Words a failure as in "cannot read /etc/cairn: permission denied".
pub fn cannot<'a>(verb: &'a str, path: &'a Path) -> impl Fn(io::Error) -> String + Copy + 'a {
    move |error| format!("cannot {verb} {}: {error}", path.display())
}

/// Turns the error for a missing file into `None`.
pub fn if_found<T>(outcome: io::Result<T>) -> io::Result<Option<T>> {
    match outcome {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
        outcome => outcome.map(Some),
    }
}

/// After a power cut the file has its old contents or its new ones. A `.tmp` file may be left beside it.
pub fn write_atomically(path: &Path, contents: &[u8]) -> io::Result<()> {
    replace(path, create_draft(path), contents, sync_directory)
}

/// Like [`write_atomically`], but closed to other users on Windows too, where a file is as open as its folder.
pub fn write_secret(path: &Path, contents: &[u8]) -> io::Result<()> {
    #[cfg(windows)]
    let draft = {
        let _ = fs::remove_file(draft_of(path));
        security::create_file(&draft_of(path), &Access::private().of_file())
    };
    #[cfg(not(windows))]
    let draft = create_draft(path);
    replace(path, draft, contents, sync_directory)
}

/// Replaces a file durably. After an error it tries to put the old contents back, so that nobody acts on what a power
/// cut could undo.
fn replace(
    path: &Path,
    opened_draft: io::Result<File>,
    contents: &[u8],
    sync: fn(&Path) -> io::Result<()>,
) -> io::Result<()> {
    // Windows syncs no directory, and may refuse to replace a file that is open.
    let old = cfg!(unix).then(|| File::open(path));
    put_in_place(path, opened_draft, contents)?;
    sync(directory_of(path)).inspect_err(|_| drop(old.map(|old| put_back(path, old))))
}

fn put_in_place(path: &Path, opened_draft: io::Result<File>, contents: &[u8]) -> io::Result<()> {
    let draft = draft_of(path);
    opened_draft
        .and_then(|mut file| file.write_all(contents).and_then(|()| file.sync_all()))
        .and_then(|()| fs::rename(&draft, path))
        .inspect_err(|_| drop(fs::remove_file(&draft)))
}

fn put_back(path: &Path, old: io::Result<File>) -> io::Result<()> {
    let mut contents = Vec::new();
    match old.and_then(|mut old| old.read_to_end(&mut contents)) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => fs::remove_file(path),
        read => read.and_then(|_| put_in_place(path, create_draft(path), &contents)),
    }
}

/// Makes the names in a directory outlast a power cut. It is no error if the system has no way to do that.
pub fn sync_directory(path: &Path) -> io::Result<()> {
    #[cfg(unix)]
    return File::open(path).and_then(|directory| directory.sync_all()).or_else(unless_unsupported);
    #[cfg(not(unix))]
    fs::metadata(path).map(drop)
}

/// `ACCESS` is from a directory that may be written but not read, and so cannot be opened.
#[cfg(unix)]
fn unless_unsupported(error: io::Error) -> io::Result<()> {
    use rustix::io::Errno;
    let unsupported = [Errno::INVAL, Errno::NOTSUP, Errno::OPNOTSUPP, Errno::NOSYS, Errno::BADF, Errno::ACCESS];
    if Errno::from_io_error(&error).is_some_and(|number| unsupported.contains(&number)) { Ok(()) } else { Err(error) }
}

/// `None` if there is no such file. The error does not quote the file, which may hold a secret.
#[cfg(feature = "manage")]
pub fn read_json<T: serde::de::DeserializeOwned>(path: &Path) -> Result<Option<T>, String> {
    let Some(bytes) = if_found(fs::read(path)).map_err(cannot("read", path))? else { return Ok(None) };
    serde_json::from_slice(&bytes).map(Some).map_err(|_| format!("{} is damaged", path.display()))
}

pub fn write_json(path: &Path, value: &impl serde::Serialize) -> Result<(), String> {
    let written = serde_json::to_vec(value).map_err(io::Error::other).and_then(|json| write_atomically(path, &json));
    written.map_err(cannot("write", path))
}

/// Finds out, without changing the file, whether it could be replaced.
pub fn check_writable(path: &Path) -> io::Result<()> {
    create_draft(path).map(drop).and_then(|()| fs::remove_file(draft_of(path)))
}

/// Waits until no other process holds this lock.
pub fn wait_for_lock(path: &Path) -> io::Result<File> {
    let lock = private_file().create_new(true).open(path).or_else(|error| File::open(path).map_err(|_| error))?;
    lock.lock().map(|()| lock)
}

/// Always creates a new file, since one that was left there could be a link, or readable by others.
fn create_draft(path: &Path) -> io::Result<File> {
    let _ = fs::remove_file(draft_of(path));
    let draft = private_file().create_new(true).open(draft_of(path))?;
    // A file that root writes for a service must stay readable by that service's user. For other users this fails,
    // harmlessly.
    #[cfg(unix)]
    if let Ok(model) = fs::metadata(path).or_else(|_| fs::metadata(directory_of(path))) {
        use std::os::unix::fs::{MetadataExt, fchown};
        let _ = fchown(&draft, Some(model.uid()), Some(model.gid()));
    }
    Ok(draft)
}

fn draft_of(path: &Path) -> PathBuf {
    path.with_added_extension("tmp")
}

pub fn directory_of(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

#[cfg(unix)]
pub fn create_private_dir(path: &Path) -> io::Result<()> {
    let missing: Vec<_> = path.ancestors().take_while(|it| !it.as_os_str().is_empty() && !it.is_dir()).collect();
    std::os::unix::fs::DirBuilderExt::mode(&mut fs::DirBuilder::new(), 0o700).recursive(true).create(path)?;
    missing.into_iter().try_for_each(|made| sync_directory(directory_of(made)))
}

#[cfg(windows)]
pub fn create_private_dir(path: &Path) -> io::Result<()> {
    security::create_folders(path, &Access::private().of_folder())
}

pub fn private_file() -> OpenOptions {
    let mut options = OpenOptions::new();
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    options.write(true).create(true);
    options
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_identity_lasts_and_a_damaged_one_is_replaced() {
        let dir = tempfile::tempdir().unwrap();
        let state = StateDir::lock(dir.path()).unwrap();
        let first = state.identity().unwrap();
        assert_eq!(state.identity().unwrap(), first);
        for damage in [&b""[..], &first.as_bytes()[..20], &[0; 33], &[0xff; 33]] {
            fs::write(dir.path().join("identity"), damage).unwrap();
            let fresh = state.identity().unwrap();
            assert_ne!(fresh, first);
            assert_eq!(read_identity(dir.path()).unwrap(), fresh);
        }
    }

    #[test]
    fn a_directory_has_one_holder_at_a_time() {
        let dir = tempfile::tempdir().unwrap();
        let _held = StateDir::lock(dir.path()).unwrap();
        assert!(matches!(StateDir::lock(dir.path()), Err(Unavailable::InUse)));
    }

    #[cfg(unix)]
    #[test]
    fn a_leftover_draft_lends_neither_its_mode_nor_its_target() {
        use std::os::unix::fs::{PermissionsExt, symlink};
        let dir = tempfile::tempdir().unwrap();
        let (path, other) = (dir.path().join("file"), dir.path().join("other"));
        fs::write(&other, "other").unwrap();
        symlink(&other, draft_of(&path)).unwrap();
        write_atomically(&path, b"secret").unwrap();
        assert_eq!(fs::read(other).unwrap(), b"other");
        assert_eq!(fs::symlink_metadata(path).unwrap().permissions().mode() & 0o777, 0o600);
    }

    #[cfg(unix)]
    #[test]
    fn a_new_file_belongs_to_the_owner_of_its_directory() {
        use std::os::unix::fs::{MetadataExt, chown};
        let dir = tempfile::tempdir().unwrap();
        // Only for root does this make the owner someone else.
        let _ = chown(dir.path(), Some(65534), None);
        write_atomically(&dir.path().join("file"), b"secret").unwrap();
        assert_eq!(fs::metadata(dir.path().join("file")).unwrap().uid(), fs::metadata(dir.path()).unwrap().uid());
    }

    #[test]
    fn a_failed_write_keeps_the_old_contents() {
        let dir = tempfile::tempdir().unwrap();
        let path = dir.path().join("file");
        write_atomically(&path, b"old").unwrap();
        fs::create_dir(path.with_extension("tmp")).unwrap();
        assert!(write_atomically(&path, b"new").is_err());
        assert_eq!(fs::read(path).unwrap(), b"old");
    }

    #[cfg(unix)]
    #[test]
    fn a_directory_that_fails_to_sync_fails_the_write_and_leaves_what_was_there() {
        use rustix::io::Errno;
        let dir = tempfile::tempdir().unwrap();
        let path = dir.path().join("token");
        let write = |sync| replace(&path, create_draft(&path), b"new", sync);
        let failing: [fn(&Path) -> io::Result<()>; 2] =
            [|_| unless_unsupported(Errno::IO.into()), |_| unless_unsupported(Errno::NOSPC.into())];
        for sync in failing {
            assert!(write(sync).is_err());
            assert_eq!(fs::read_dir(dir.path()).unwrap().count(), 0);
        }
        write_secret(&path, b"old").unwrap();
        assert_eq!(write(failing[0]).unwrap_err().raw_os_error(), Some(Errno::IO.raw_os_error()));
        assert_eq!(fs::read(&path).unwrap(), b"old");
        write(|_| unless_unsupported(Errno::INVAL.into())).unwrap();
        assert_eq!(fs::read(&path).unwrap(), b"new");
    }

    #[cfg(target_os = "linux")]
    #[test]
    fn a_filesystem_that_syncs_no_directory_is_no_error() {
        assert!(File::open("/proc").unwrap().sync_all().is_err());
        sync_directory(Path::new("/proc")).unwrap();
        assert!(sync_directory(Path::new("/proc/missing")).is_err());
    }
}
