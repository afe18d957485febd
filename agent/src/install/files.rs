//! Files of an installation. Modes are exact, whatever the umask; Windows goes by the folder's ACL instead.

use std::{fs, io::Write, path::Path};

use crate::state::{self, cannot};

/// Returns whether it changed. A program that is running goes on from its old file.
pub fn place_program(from: &Path, to: &Path) -> Result<bool, String> {
    let contents = fs::read(from).map_err(cannot("read", from))?;
    let differs = !fs::read(to).is_ok_and(|placed| placed == contents);
    if differs { write(to, &contents, 0o755) } else { set_mode(to, 0o755) }.map(|()| differs)
}

/// The file is replaced whole, and belongs to whoever installs.
pub fn write(path: &Path, contents: &[u8], mode: u32) -> Result<(), String> {
    make_folder(state::directory_of(path))?;
    let draft = path.with_added_extension("tmp");
    let _ = fs::remove_file(&draft);
    let written = state::private_file().create_new(true).open(&draft).and_then(|mut file| {
        file.write_all(contents)?;
        // Set the mode through the handle, since the service may be able to replace the name in this folder.
        #[cfg(unix)]
        file.set_permissions(std::os::unix::fs::PermissionsExt::from_mode(mode))?;
        #[cfg(not(unix))]
        let _ = mode;
        file.sync_all()
    });
    let placed =
        written.and_then(|()| fs::rename(&draft, path)).and_then(|()| state::sync_directory(state::directory_of(path)));
    placed.inspect_err(|_| drop(fs::remove_file(&draft))).map_err(cannot("write", path))
}

/// One that exists is left as it is.
pub fn make_folder(path: &Path) -> Result<(), String> {
    if path.is_dir() {
        return Ok(());
    }
    make_folder(state::directory_of(path))?;
    fs::create_dir(path)
        .and_then(|()| state::sync_directory(state::directory_of(path)))
        .map_err(cannot("create", path))?;
    set_mode(path, 0o755)
}

#[cfg(unix)]
pub fn set_mode(path: &Path, mode: u32) -> Result<(), String> {
    fs::set_permissions(path, std::os::unix::fs::PermissionsExt::from_mode(mode)).map_err(cannot("change", path))
}

#[cfg(not(unix))]
pub fn set_mode(_: &Path, _: u32) -> Result<(), String> {
    Ok(())
}

/// A file, a link, or a folder with all that it holds. It need not exist.
pub fn remove(path: &Path) -> Result<(), String> {
    let removed = fs::symlink_metadata(path)
        .and_then(|found| if found.is_dir() { fs::remove_dir_all(path) } else { fs::remove_file(path) });
    state::if_found(removed).map(drop).map_err(cannot("remove", path))
}
