//! The local settings for drives and for restic.

use std::path::PathBuf;

use cairn_protocol::text;

const BACKENDS: [&str; 8] = ["azure", "b2", "gs", "rclone", "rest", "s3", "sftp", "swift"];

#[derive(Clone, Debug, Default, PartialEq)]
pub struct StorageSettings {
    pub mount_root: PathBuf,
    /// As restic takes them. One may hold a password: see [`shown`].
    pub repositories: Vec<String>,
    /// The variables that restic needs to reach them.
    pub env_file: Option<PathBuf>,
    /// Whether a running guest is paused while the last changes to its volumes are saved.
    pub pauses: bool,
}

pub(super) fn drive(typed: &str) -> Result<String, String> {
    let start = typed.strip_suffix('*').unwrap_or(typed);
    if typed == "*" || start.starts_with("drive:") && !start.contains(['*', '/']) {
        return Ok(typed.into());
    }
    Err(format!("`{typed:.130}` is not a drive's durable id (drive:...), the start of one and a *, or * alone"))
}

/// Only commas separate repositories, since a folder's name may have a space. No error quotes one, because a comma in a
/// password would leave half of that password in it.
pub(super) fn repositories(list: &str) -> Result<Vec<String>, String> {
    let read = |(typed, number): (&str, usize)| {
        if !typed.starts_with('/') && !typed.split_once(':').is_some_and(|(backend, _)| BACKENDS.contains(&backend)) {
            let backends = BACKENDS.join(":, ");
            return Err(format!("repository {number} is not a full path, and starts with none of {backends}:"));
        }
        if ends_in_password(typed) {
            return Err(format!(
                "repository {number} has a port that is no number: in a password, write a comma as %2C"
            ));
        }
        Ok(typed[..1].to_owned() + typed[1..].trim_end_matches('/'))
    };
    list.split(',').map(text::trim).filter(|typed| !typed.is_empty()).zip(1..).map(read).collect()
}

/// Whether this looks like a URL that was cut at a comma in its password, such as `rest:https://me:hunter`.
fn ends_in_password(typed: &str) -> bool {
    let Some((_, rest)) = typed.split_once("://").filter(|_| !typed.starts_with('/') && !typed.contains('@')) else {
        return false;
    };
    let port = rest.split('/').next().and_then(|place| place.rsplit(']').next()?.split_once(':'));
    port.is_some_and(|(_, port)| !is_number(port))
}

pub(super) fn without_passwords(repositories: &[String]) -> Vec<String> {
    repositories.iter().map(|repository| shown(repository)).collect()
}

/// Without the password that a URL may hold. A repository's durable id follows from this.
pub fn shown(repository: &str) -> String {
    let url = repository.split_once("://").and_then(|(scheme, rest)| Some((scheme, rest.rsplit_once('@')?)));
    match url {
        Some((scheme, (login, place))) => format!("{scheme}://{}@{place}", login.split(':').next().unwrap_or_default()),
        None => without_misplaced_password(repository).unwrap_or_else(|| repository.into()),
    }
}

/// Restic takes no `s3:KEY:SECRET@host/bucket`, but people try it. What follows a port or a host's colon is a path.
fn without_misplaced_password(repository: &str) -> Option<String> {
    let (backend, rest) = repository.split_once(':')?;
    let (login, place) = rest.rsplit_once('@')?;
    let (user, secret) = login.split_once(':')?;
    let is_password = match backend {
        "rest" | "s3" => !user.contains('/') && !secret.split_once('/').is_some_and(|(port, _)| is_number(port)),
        "sftp" => !secret.starts_with('/') && place.contains(':'),
        _ => false,
    };
    is_password.then(|| format!("{backend}:{user}@{place}"))
}

fn is_number(text: &str) -> bool {
    text.bytes().all(|byte| byte.is_ascii_digit())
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
    fn no_part_of_a_password_is_shown_however_it_is_written() {
        for typed in ["rest:https://me:hun,ter@nas/b", "rest:https://me:hun,/ter@nas/b", "rclone::sftp,pass=hunter:b"] {
            let fault = repositories(typed).unwrap_err();
            assert!(!fault.contains("hun") && !fault.contains("ter@"), "{fault}");
        }
        for typed in
            ["s3:me:hun/ter@nas/b", "rest:me:hunter@nas", "sftp:me:hunter@nas:/b", "s3:https://me:hun ter@nas/b"]
        {
            assert!(shown(typed).contains("me@nas") && !shown(typed).contains("hun"), "{typed}");
        }
        for plain in ["s3:nas:9000/b/a@b", "sftp:me@nas:/a@b", "sftp:nas:a@b", "b2:b:a@b", "rest:http://[::1]:80/a:b"] {
            assert_eq!((shown(plain), repositories(plain).unwrap()), (plain.into(), vec![plain.into()]));
        }
    }

    #[test]
    fn a_drive_is_never_named_by_its_device() {
        assert!(["*", "drive:*", "drive:naa.5000c5"].iter().all(|typed| drive(typed).is_ok()));
        assert!(["/dev/sdb", "sdb", "drive:*5", "**"].iter().all(|typed| drive(typed).is_err()));
    }
}
