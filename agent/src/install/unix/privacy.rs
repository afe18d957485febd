//! Keeps the settings, which may hold a password, from everyone but root and the service.

use std::{
    fs,
    os::unix::fs::{MetadataExt, chown},
    path::Path,
};

use super::CONFIG;
use crate::{
    install::files,
    log,
    settings::{Settings, storage},
    state::cannot,
};

/// `group` may read the file, and never change it: the service must not be able to widen its own settings.
pub fn share(path: &Path, group: Option<u32>) -> Result<(), String> {
    // Close the file first, or the new group would have the old group's rights for a moment.
    files::set_mode(path, 0o600)?;
    let Some(group) = group else { return Ok(()) };
    chown(path, None, Some(group)).map_err(cannot("change", path))?;
    files::set_mode(path, 0o640)
}

/// Closes the settings file if it exposes a password. Version 0.1.0 left it open, and an agent that updates itself
/// never runs `install` again.
pub fn close_open_settings(settings: &Settings) {
    close_if_secret(Path::new(CONFIG), &settings.manage.storage.repositories).unwrap_or_else(|fault| log::warn(&fault));
}

/// A service that has repositories is root, so it can both do this and read the file afterwards.
fn close_if_secret(path: &Path, repositories: &[String]) -> Result<(), String> {
    let is_secret = |repository: &&String| storage::shown(repository) != **repository;
    let is_open = || fs::metadata(path).is_ok_and(|found| found.mode() & 0o004 != 0);
    let is_in_it = |repository: &String| fs::read_to_string(path).is_ok_and(|text| text.contains(repository));
    if repositories.iter().filter(is_secret).any(is_in_it) && is_open() {
        log::warn(&format!(
            "every user could read the password in {}: closing it. Change that password",
            path.display()
        ));
        return share(path, None);
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_running_agent_closes_only_settings_that_hold_its_password() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("agent.yaml");
        for (in_file, in_use, mode) in [
            ("rest:https://me:hunter2@nas/b", "rest:https://me:hunter2@nas/b", 0o600),
            ("/mnt/nas", "rest:https://me:hunter2@nas/b", 0o644),
            ("sftp:me@nas:/b", "sftp:me@nas:/b", 0o644),
        ] {
            files::write(&path, format!("manage.restic.repositories: {in_file}\n").as_bytes(), 0o644).unwrap();
            close_if_secret(&path, &[in_use.into()]).unwrap();
            assert_eq!(fs::metadata(&path).unwrap().mode() & 0o777, mode, "{in_file}");
        }
    }
}
