//! The program's file, and the files beside it during an update. They share its filesystem, so they can be renamed into
//! place.
//!
//! Their names contain the process's id. Two agents may share a program, and one must never run a file that the other
//! has not yet checked. On Windows, an earlier process may also still be running from its own file.

use std::{
    fs::{self, File},
    io,
    path::{Path, PathBuf},
};

use crate::state;

const PARTIAL: &str = ".part";
const STAGED: &str = if cfg!(windows) { ".new.exe" } else { ".new" };
const PREVIOUS: &str = ".old";

pub struct Program {
    pub path: PathBuf,
    /// Windows lets a running program be renamed, but not replaced or removed.
    is_replaceable: bool,
}

impl Program {
    /// Finds this process's program. Call it before a swap, since afterwards the system names the previous file.
    pub fn running() -> Result<Self, String> {
        let path = std::env::current_exe();
        // Only some systems follow a link for us, and on Windows this would give a path that few programs take.
        let path = if cfg!(unix) { path.and_then(fs::canonicalize) } else { path };
        let path = path.map_err(|error| format!("cannot find this program's file: {error}"))?;
        Ok(Self { path, is_replaceable: cfg!(unix) })
    }

    pub fn partial(&self) -> PathBuf {
        self.own(PARTIAL)
    }

    pub fn staged(&self) -> PathBuf {
        self.own(STAGED)
    }

    pub fn previous(&self) -> PathBuf {
        self.own(PREVIOUS)
    }

    /// Always a new file: one that was lying there could be a link, or executable.
    pub fn create_partial(&self) -> io::Result<File> {
        self.discard_unfinished();
        state::private_file().create_new(true).open(self.partial())
    }

    pub fn stage_partial(&self) -> io::Result<()> {
        fs::set_permissions(self.partial(), fs::metadata(&self.path)?.permissions())?;
        fs::rename(self.partial(), self.staged())
    }

    pub fn discard_unfinished(&self) {
        self.remove_all(PARTIAL);
        self.remove_all(STAGED);
    }

    pub fn discard_staged(&self) {
        let _ = fs::remove_file(self.staged());
    }

    /// Puts `next` in the program's place, and keeps the program as `kept`. On an error, the program is as it was.
    pub fn swap(&self, next: &Path, kept: &Path) -> io::Result<()> {
        let _ = fs::remove_file(kept);
        if self.is_replaceable {
            fs::hard_link(&self.path, kept).or_else(|_| copy_durably(&self.path, kept))?;
            fs::rename(next, &self.path).inspect_err(|_| drop(fs::remove_file(kept)))?;
        } else {
            fs::rename(&self.path, kept)?;
            fs::rename(next, &self.path).inspect_err(|_| drop(fs::rename(kept, &self.path)))?;
        }
        state::sync_directory(state::directory_of(&self.path)).inspect_err(|_| drop(self.swap_back(next, kept)))
    }

    /// Undoes a swap. `next` gets its name back too, since it may be the last version that works.
    fn swap_back(&self, next: &Path, kept: &Path) -> io::Result<()> {
        fs::hard_link(&self.path, next).or_else(|_| copy_durably(&self.path, next))?;
        fs::rename(kept, &self.path)
    }

    /// Removes the previous versions. On Windows, one that is still running stays until after a later update.
    pub fn forget_previous(&self) {
        self.remove_all(PREVIOUS);
    }

    /// Removes the files with this ending, whichever process left them.
    fn remove_all(&self, ending: &str) {
        let own = self.beside(".");
        for entry in fs::read_dir(state::directory_of(&self.path)).into_iter().flatten().flatten() {
            let path = entry.path();
            let rest = path.as_os_str().as_encoded_bytes().strip_prefix(own.as_os_str().as_encoded_bytes());
            let id = rest.and_then(|rest| rest.strip_suffix(ending.as_bytes()));
            if id.is_some_and(|id| id.iter().all(u8::is_ascii_digit)) {
                let _ = fs::remove_file(path);
            }
        }
    }

    fn own(&self, ending: &str) -> PathBuf {
        self.beside(&format!(".{}{ending}", std::process::id()))
    }

    fn beside(&self, ending: &str) -> PathBuf {
        let mut path = self.path.clone().into_os_string();
        path.push(ending);
        path.into()
    }
}

fn copy_durably(from: &Path, to: &Path) -> io::Result<()> {
    fs::copy(from, to).and_then(|_| File::open(to)?.sync_all())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn either_way_of_swapping_keeps_the_previous_program_and_survives_a_failure() {
        for is_replaceable in [true, false] {
            let folder = tempfile::tempdir().unwrap();
            let program = Program { path: folder.path().join("cairn-agent.exe"), is_replaceable };
            let read = |path: &Path| fs::read_to_string(path).unwrap();
            fs::write(&program.path, "old").unwrap();

            assert!(program.swap(&program.staged(), &program.previous()).is_err());
            assert_eq!((read(&program.path).as_str(), program.previous().exists()), ("old", false));

            fs::write(program.staged(), "new").unwrap();
            program.swap(&program.staged(), &program.previous()).unwrap();
            assert_eq!([read(&program.path), read(&program.previous())], ["new", "old"]);

            let bystanders = [".old", ".mine.old", "2.1.old"].map(|ending| program.beside(ending));
            bystanders.iter().for_each(|path| fs::write(path, "").unwrap());
            program.forget_previous();
            assert!(!program.previous().exists() && bystanders.iter().all(|path| path.exists()));
        }
    }
}
