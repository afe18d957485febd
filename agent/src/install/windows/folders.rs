//! The folders of an installation, and their access lists.

use std::{fs, io, path::Path};

use crate::{
    state::cannot,
    windows::{
        api::security,
        rights::{ADMINISTRATORS, Access, LOCAL_SERVICE, SYSTEM},
    },
};

pub fn make(path: &Path, access: Access) -> Result<(), String> {
    security::create_folders(path, &access.of_folder()).map_err(cannot("create", path))?;
    security::set_access(path, &access.of_folder()).map_err(cannot("protect", path))
}

/// Any user may create a folder under ProgramData. One who got there first could choose the hub and the keys, or leave a
/// link for the installer to write through.
pub fn check_trusted(path: &Path) -> Result<(), String> {
    check(path, false)
}

fn check(path: &Path, service_writes_here: bool) -> Result<(), String> {
    // The service may be running, and its files come and go.
    let is_gone = |error: &io::Error| error.kind() == io::ErrorKind::NotFound;
    let (found, owner) = match fs::symlink_metadata(path).and_then(|found| Ok((found, security::owner(path)?))) {
        Err(error) if is_gone(&error) => return Ok(()),
        other => other.map_err(cannot("examine", path))?,
    };
    let shown = path.display();
    if found.is_symlink() {
        return Err(format!("{shown} is a link, which another user may have left there: remove it"));
    }
    let is_trusted = matches!(owner.as_str(), ADMINISTRATORS | SYSTEM)
        || (owner == LOCAL_SERVICE && service_writes_here)
        || security::user().is_ok_and(|user| user == owner);
    if !is_trusted {
        return Err(format!(
            "{shown} belongs to another user ({owner}): remove it. If you trust what it holds, run \
             `takeown /a /f \"{shown}\"` instead"
        ));
    }
    if found.is_dir() {
        for entry in fs::read_dir(path).map_err(cannot("examine", path))?.flatten() {
            let name = entry.file_name();
            check(&entry.path(), service_writes_here || name == "state" || name == "logs")?;
        }
    }
    Ok(())
}
