//! The local settings for drives and for restic.

use std::path::PathBuf;

use cairn_protocol::text;

const BACKENDS: [&str; 8] = ["azure", "b2", "gs", "rclone", "rest", "s3", "sftp", "swift"];

#[derive(Clone, Debug, PartialEq)]
pub struct StorageSettings {
    pub mount_root: PathBuf,
    /// As restic takes them. One may hold a password: see [`shown`].
    pub repositories: Vec<String>,
    /// The variables that restic needs to reach them.
    pub env_file: Option<PathBuf>,
    /// Whether a running guest is paused while the last changes to its volumes are saved.
    pub pauses: bool,
}

impl Default for StorageSettings {
    fn default() -> Self {
        Self { mount_root: "/mnt/cairn".into(), repositories: Vec::new(), env_file: None, pauses: true }
    }
}

pub(super) fn full(path: PathBuf) -> Result<PathBuf, String> {
    std::path::absolute(path).map_err(|error| error.to_string())
}

pub(super) fn drive(typed: &str) -> Result<String, String> {
    let start = typed.strip_suffix('*').unwrap_or(typed);
    if typed == "*" || start.starts_with("drive:") && !start.contains(['*', '/']) {
        return Ok(typed.into());
    }
    Err(format!("`{typed:.130}` is not a drive's durable id (drive:...), the start of one and a *, or * alone"))
}

/// Only commas part them, since a folder's name may have a space.
pub(super) fn repositories(list: &str) -> Result<Vec<String>, String> {
    let read = |typed: &str| {
        if typed.starts_with('/') || typed.split_once(':').is_some_and(|(backend, _)| BACKENDS.contains(&backend)) {
            return Ok(typed[..1].to_owned() + typed[1..].trim_end_matches('/'));
        }
        Err(format!("`{:.120}` is not a full path, and starts with none of {}:", shown(typed), BACKENDS.join(":, ")))
    };
    list.split(',').map(text::trim).filter(|typed| !typed.is_empty()).map(read).collect()
}

/// Without the password that a URL may hold.
pub fn shown(repository: &str) -> String {
    let parts = repository.split_once("://").and_then(|(scheme, rest)| Some((scheme, rest.rsplit_once('@')?)));
    match parts {
        Some((scheme, (login, place))) => format!("{scheme}://{}@{place}", login.split(':').next().unwrap_or_default()),
        None => repository.into(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_repository_is_a_full_path_or_names_its_backend() {
        assert_eq!(repositories("/mnt/my nas/, sftp:me@nas:/b").unwrap(), ["/mnt/my nas", "sftp:me@nas:/b"]);
        let fault = repositories("https://me:hunter2@nas/b").unwrap_err();
        assert!(fault.contains("rest:") && !fault.contains("hunter2"), "{fault}");
        assert!(repositories("backups").is_err() && repositories("été").is_err());
        assert_eq!(shown("rest:https://me:p@ss@nas/b"), "rest:https://me@nas/b");
    }

    #[test]
    fn a_drive_is_never_named_by_its_device() {
        assert!(["*", "drive:*", "drive:naa.5000c5"].iter().all(|typed| drive(typed).is_ok()));
        assert!(["/dev/sdb", "sdb", "drive:*5", "**"].iter().all(|typed| drive(typed).is_err()));
    }
}
