//! One restic repository, by way of the `restic` program.

use std::{
    fs::{self, File},
    os::{fd::AsRawFd, unix::fs::MetadataExt},
    path::{Path, PathBuf},
    process::{Command, Output},
    time::Duration,
};

use cairn_protocol::{digest, report::StorageTarget, text};
use serde::Deserialize;

use crate::{
    log,
    manage::{
        driver::{backups::Repository, repositories::DRIVE_FOLDER},
        storage::drives,
        system,
    },
    settings::{
        read_text,
        storage::{StorageSettings, shown},
    },
};

pub const KIND: &str = "restic";
pub const BRIEF: Duration = Duration::from_secs(900);
/// The time limit for commands that move a guest's data.
pub const LONG: Duration = Duration::from_secs(72 * 3600);
/// The time limit for reaching a repository. From version 0.17, restic would retry a dead server for 15 minutes.
const PROBE: Duration = Duration::from_secs(20);
const EXIT_FILES_UNREAD: i32 = 3;
/// From restic 0.17.
const EXIT_NO_REPOSITORY: i32 = 10;

pub struct Restic {
    /// The repository's address, as restic is given it.
    location: String,
    variables: Vec<(String, String)>,
    /// Holds the drive's top folder open. Paths go through it, so nothing is written to the bare mount point if the
    /// drive is removed.
    _drive: Option<File>,
}

#[derive(Deserialize)]
pub struct Snapshot {
    pub id: String,
    #[serde(default)]
    tags: Option<Vec<String>>,
}

impl Snapshot {
    /// `name` ends in `=`.
    pub fn tag(&self, name: &str) -> Option<&str> {
        self.tags.iter().flatten().find_map(|tag| tag.strip_prefix(name))
    }
}

/// Describes a repository from the settings as a storage target. A remote one is not probed until it is used.
pub fn as_target(repository: &str) -> StorageTarget {
    let (name, folder) = (shown(repository), Some(Path::new(repository)).filter(|path| path.is_absolute()));
    let (reachable, space) = (folder.map(Path::is_dir), folder.and_then(system::space));
    StorageTarget {
        durable_id: Some(format!("{KIND}:{:.16}", digest::sha256(name.as_bytes()))),
        kind: Some(KIND.into()),
        reachable,
        message: (reachable == Some(false)).then(|| "there is no such folder".into()),
        location: Some(name.clone()),
        name: Some(name),
        total_bytes: space.map(|space| space.total),
        used_bytes: space.map(|space| space.used),
        available_bytes: space.map(|space| space.available),
        ..StorageTarget::default()
    }
}

/// The repository's path on its target. Each backup key has its own, so one host never writes to another's.
pub fn place(repo: Repository) -> Option<String> {
    match repo.target.kind.as_deref()? {
        drives::KIND => Some(format!("{DRIVE_FOLDER}/{}", repo.key.fingerprint())),
        KIND => Some(below(repo.target.location.as_ref()?, &repo.key.fingerprint())),
        _ => None,
    }
}

/// The address of a folder inside a repository from the settings. Some backends want a colon after the bucket or host.
fn below(repository: &str, folder: &str) -> String {
    let joint = match repository.split_once(':').filter(|(_, rest)| !rest.contains([':', '/'])) {
        Some(("b2" | "sftp", _)) => ":",
        Some(("azure" | "gs" | "swift", _)) => ":/",
        _ => "/",
    };
    format!("{repository}{joint}{folder}")
}

impl Restic {
    pub fn open(repo: Repository, settings: &StorageSettings, state_dir: &Path) -> Result<Self, String> {
        let top = repo.target.location.as_deref().ok_or("it is not mounted")?;
        let (location, drive) = match settings.repositories.iter().find(|named| shown(named) == top) {
            Some(named) if named.starts_with('/') && !Path::new(named).is_dir() => return Err("it is missing".into()),
            Some(named) => (below(named, &repo.key.fingerprint()), None),
            None => {
                let drive = File::open(top).map_err(|error| format!("cannot open {top}: {error}"))?;
                let held = format!("/proc/{}/fd/{}", std::process::id(), drive.as_raw_fd());
                let device = |path: &str| fs::metadata(path).ok().map(|found| found.dev());
                if device(&held) == device(&format!("{held}/..")) {
                    return Err("its drive is not mounted".into());
                }
                (format!("{held}/{}", place(repo).unwrap_or_default()), Some(drive))
            }
        };
        let mut variables = settings.env_file.as_deref().map_or(Ok(Vec::new()), read_variables)?;
        let cache = std::path::absolute(state_dir.join("restic-cache")).unwrap_or_default().display().to_string();
        let own = [
            ("RESTIC_REPOSITORY", location.clone()),
            ("RESTIC_PASSWORD", repo.key.text()),
            ("RESTIC_CACHE_DIR", cache),
        ];
        variables.extend(own.map(|(name, value)| (name.into(), value)));
        Ok(Self { location, variables, _drive: drive })
    }

    /// The repository's folder. `None` for a remote repository.
    pub fn folder(&self) -> Option<PathBuf> {
        Some(PathBuf::from(&self.location)).filter(|path| path.is_absolute())
    }

    /// `None` if there is no repository yet.
    pub fn snapshots(&self) -> Result<Option<Vec<Snapshot>>, String> {
        let is_there = match self.folder() {
            Some(folder) => !matches!(folder.join("config").try_exists(), Ok(false)),
            None => self.probe(PROBE)?,
        };
        if !is_there {
            return Ok(None);
        }
        let output = system::run(&mut self.command(&["snapshots", "--json", "--no-lock"]), BRIEF)?;
        let said = String::from_utf8_lossy(&output.stderr);
        // restic exits with 0 even if it has skipped a snapshot that it cannot read.
        if !output.status.success() || said.contains("snapshot") {
            return Err(self.complaint(&output));
        }
        let listed: Result<Option<Vec<Snapshot>>, _> = serde_json::from_slice(&output.stdout);
        listed.map(|all| Some(all.unwrap_or_default())).map_err(|_| "restic's list of snapshots is unreadable".into())
    }

    /// Whether there is a repository. Fails if its server does not say within the limit.
    fn probe(&self, limit: Duration) -> Result<bool, String> {
        let output = system::run(&mut self.command(&["cat", "config", "--no-lock"]), limit);
        let output = output.map_err(|fault| format!("the repository cannot be reached: {}", self.masked(&fault)))?;
        // Before 0.17, restic has the same exit code for a missing repository as for an unreachable one.
        let said = String::from_utf8_lossy(&output.stderr);
        let is_missing = said.contains("unable to open config file") && said.contains("does not exist");
        match output.status.code() {
            Some(0) => Ok(true),
            code if code == Some(EXIT_NO_REPOSITORY) || is_missing => Ok(false),
            _ => Err(self.complaint(&output)),
        }
    }

    /// Restores a snapshot into a folder that nothing is using. Sparse files are sparse again afterwards.
    pub fn restore(&self, snapshot: &str, folder: &Path) -> Result<(), String> {
        // restic has `--sparse` from version 0.15.
        let sparse = self.run(&["restore", "--help"], BRIEF)?.contains("--sparse").then_some("--sparse");
        let target = folder.to_string_lossy();
        self.run(
            &[&["restore", snapshot, "--quiet", "--verify", "--target", &target], sparse.as_slice()].concat(),
            LONG,
        )?;
        if sparse.is_none()
            && let Err(error) = system::make_sparse(folder)
        {
            log::warn(&format!("the files in {target} are whole, but a sparse one takes its full size: {error}"));
        }
        Ok(())
    }

    /// Returns the bytes in the folder. A `draft` may miss files that change meanwhile.
    pub fn save(&self, folder: &Path, tags: &str, is_draft: bool, limit: Duration) -> Result<u64, String> {
        // restic runs inside the folder, so that the snapshot can be restored to any path.
        let arguments = ["backup", ".", "--json", "--quiet", "--host", "cairn", "--tag", tags];
        let output = self.attempt(&arguments, folder, limit)?;
        if !(output.status.success() || is_draft && output.status.code() == Some(EXIT_FILES_UNREAD)) {
            return Err(self.complaint(&output));
        }
        let summary = output.stdout.trim_ascii_end().rsplit(|byte| *byte == b'\n').next().unwrap_or_default();
        let summary: serde_json::Value = serde_json::from_slice(summary).unwrap_or_default();
        Ok(summary["total_bytes_processed"].as_u64().unwrap_or(0))
    }

    /// Returns what it printed.
    pub fn run(&self, arguments: &[&str], limit: Duration) -> Result<String, String> {
        let output = self.attempt(arguments, Path::new("/"), limit)?;
        if output.status.success() {
            Ok(String::from_utf8_lossy(&output.stdout).into())
        } else {
            Err(self.complaint(&output))
        }
    }

    /// Runs restic, and once more after `unlock` if a killed restic has left its lock. `unlock` removes only stale
    /// locks.
    fn attempt(&self, arguments: &[&str], folder: &Path, limit: Duration) -> Result<Output, String> {
        let once = |arguments| system::run(self.command(arguments).current_dir(folder), limit);
        let output = once(arguments)?;
        if output.status.success() || !String::from_utf8_lossy(&output.stderr).contains("already locked") {
            return Ok(output);
        }
        once(&["unlock"]).and_then(|_| once(arguments))
    }

    fn command(&self, arguments: &[&str]) -> Command {
        let mut command = system::command(KIND.as_ref());
        command.args(arguments).envs(self.variables.iter().map(|(name, value)| (name, value)));
        command
    }

    fn complaint(&self, output: &Output) -> String {
        self.masked(&system::complaint(KIND, output))
    }

    /// Hides the password in a message for the hub. restic quotes the part of a URL that it cannot parse, which may be
    /// in the password.
    fn masked(&self, said: &str) -> String {
        if shown(&self.location) != self.location && said.contains("parse \"") {
            return "restic cannot read the repository's URL: write / ? # % and spaces in its password %-encoded"
                .into();
        }
        said.replace(&self.location, &shown(&self.location))
    }
}

/// `NAME=value` lines, as a shell or systemd would take the plain ones. No error quotes the file.
pub fn read_variables(path: &Path) -> Result<Vec<(String, String)>, String> {
    let variables = read_text(path).and_then(|text| parse_variables(&text));
    variables.map_err(|fault| format!("cannot read {}: {fault}", path.display()))
}

/// Not dotenvy, which expands `$NAME`: it would change a password that has a `$`, and hand restic the agent's own variables.
fn parse_variables(lines: &str) -> Result<Vec<(String, String)>, String> {
    let mut variables = Vec::new();
    for (line, number) in
        lines.lines().map(text::trim).zip(1..).filter(|(it, _)| !it.is_empty() && !it.starts_with('#'))
    {
        let pair = line.strip_prefix("export ").unwrap_or(line).split_once('=');
        let is_name = |name: &str| !name.is_empty() && text::is_plain(name, b"_");
        let Some((name, value)) =
            pair.map(|(name, value)| (text::trim(name), text::trim(value))).filter(|it| is_name(it.0))
        else {
            return Err(format!("line {number} is not NAME=value"));
        };
        // The agent sets these itself. They are ignored, so that the same file can serve a restic that is run by hand.
        if !name.starts_with("RESTIC_PASSWORD") && !name.starts_with("RESTIC_REPOSITORY") {
            variables.push((name.into(), variable_value(value).into()));
        }
    }
    Ok(variables)
}

/// Without its quotes, and without a comment after it. As in a shell, a comment starts at a `#` after a space.
fn variable_value(written: &str) -> &str {
    let quoted = ['"', '\''].into_iter().find_map(|quote| {
        let inside = written.strip_prefix(quote)?;
        let before_comment = inside.split_once(quote).filter(|(_, rest)| rest.trim_start().starts_with('#'));
        before_comment.map(|(value, _)| value).or(inside.strip_suffix(quote))
    });
    let comment = [" #", "\t#"].into_iter().filter_map(|mark| written.find(mark)).min();
    quoted.unwrap_or(written[..comment.unwrap_or(written.len())].trim_end())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::manage::keys::backup::BackupKey;

    #[test]
    fn variables_are_read_as_people_write_them() {
        let read = parse_variables("# keys\r\nexport A = 'x=1'\r\n\r\n B=\"\"\nRESTIC_PASSWORD_FILE=/p\n").unwrap();
        assert_eq!(read, [("A".into(), "x=1".into()), ("B".into(), String::new())]);
        assert_eq!(parse_variables("KEY=pa$HOME").unwrap(), [("KEY".into(), "pa$HOME".into())]);
        for (written, value) in
            [("abc  # mine", "abc"), ("'a #b' # it's mine", "a #b"), ("\"a #b\"", "a #b"), ("a#b", "a#b")]
        {
            assert_eq!(variable_value(written), value);
        }
        assert_eq!(parse_variables("A=1\nhunter2").unwrap_err(), "line 2 is not NAME=value");
    }

    #[test]
    fn a_mount_point_without_its_drive_is_never_used() {
        let (point, key) = (tempfile::tempdir().unwrap(), BackupKey::from_bytes([1; 32]));
        let (kind, location) = (Some(drives::KIND.into()), Some(point.path().display().to_string()));
        let target = StorageTarget { kind, location, reachable: Some(true), ..StorageTarget::default() };
        let opened = Restic::open(Repository { target: &target, key: &key }, &StorageSettings::default(), point.path());
        assert_eq!(opened.err().unwrap(), "its drive is not mounted");
    }

    /// The forms are those that restic's `ParseConfig` of each backend takes.
    #[test]
    fn a_keys_folder_goes_where_each_backend_wants_it() {
        for (repository, joint) in [
            ("b2:bucket", ":"),
            ("sftp:me@nas", ":"),
            ("azure:box", ":/"),
            ("gs:bucket", ":/"),
            ("swift:box", ":/"),
            ("b2:bucket:", "/"),
            ("b2:bucket:path", "/"),
            ("gs:bucket:/path", "/"),
            ("sftp:me@nas:", "/"),
            ("sftp://nas", "/"),
            ("rclone:remote:", "/"),
            ("s3:host/bucket", "/"),
            ("rest:http://nas:8000", "/"),
            ("/mnt/b2:x", "/"),
        ] {
            assert_eq!(below(repository, "f"), format!("{repository}{joint}f"));
        }
    }

    fn open(repository: &str, state_dir: &Path) -> Restic {
        let settings = StorageSettings { repositories: vec![repository.into()], ..StorageSettings::default() };
        let (target, key) = (as_target(repository), BackupKey::from_bytes([1; 32]));
        Restic::open(Repository { target: &target, key: &key }, &settings, state_dir).unwrap()
    }

    #[test]
    fn a_server_that_never_answers_is_given_up_by_restic_and_no_password_is_told() {
        let (home, silent) = (tempfile::tempdir().unwrap(), std::net::TcpListener::bind("127.0.0.1:0").unwrap());
        let at = |password| open(&format!("rest:http://me:{password}@{}/b", silent.local_addr().unwrap()), home.path());
        let fault = at("hunter2").probe(Duration::from_secs(1)).unwrap_err();
        assert!(fault.contains("cannot be reached") && !fault.contains("hunter2"), "{fault}");
        let fault = at("hunter/2").snapshots().err().unwrap();
        assert!(fault.contains("%-encoded") && !fault.contains("hunter"), "{fault}");
    }

    #[cfg(target_os = "linux")]
    #[test]
    fn a_sparse_file_is_restored_sparse_by_restic() {
        use std::os::unix::fs::FileExt;
        let home = tempfile::tempdir().unwrap();
        let [repo, from, to] = ["repo", "from", "to"].map(|name| home.path().join(name));
        [&repo, &from.join("deep")].map(fs::create_dir_all).into_iter().for_each(Result::unwrap);
        let image = File::create(from.join("deep/image")).unwrap();
        image.set_len(24 << 20).and_then(|()| image.write_all_at(&[7; 100_000], 9_000_001)).unwrap();
        let restic = open(repo.to_str().unwrap(), home.path());
        restic.run(&["init"], BRIEF).and_then(|_| restic.save(&from, "t", false, BRIEF)).unwrap();
        restic.restore("latest", &to).unwrap();

        let [before, after] = [from, to].map(|top| top.join("deep/image"));
        assert!(fs::read(&before).unwrap() == fs::read(&after).unwrap());
        let [before, after] = [before, after].map(|path| fs::metadata(path).unwrap());
        assert_eq!(before.modified().unwrap(), after.modified().unwrap());
        assert!(after.blocks() * 512 < 2 << 20, "{} blocks", after.blocks());
    }
}
