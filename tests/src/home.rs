//! A temporary home directory, and the variables of the programs that run in it.

use std::{
    collections::BTreeMap,
    ffi::{OsStr, OsString},
    fs,
    os::unix::fs::PermissionsExt,
    path::{Path, PathBuf},
    process::Command,
};

use tempfile::TempDir;

use crate::{Finished, Process, SshKey, command};

pub struct Home {
    folder: TempDir,
    variables: BTreeMap<String, OsString>,
}

impl Default for Home {
    fn default() -> Self {
        Self::named(".tmp")
    }
}

impl Home {
    /// The directory's name starts with `prefix`, which may have characters that a script must quote.
    pub fn named(prefix: &str) -> Self {
        Self { folder: TempDir::with_prefix(prefix).unwrap(), variables: BTreeMap::new() }
    }

    pub fn set(&mut self, variable: &str, value: impl AsRef<OsStr>) {
        self.variables.insert(variable.into(), value.as_ref().into());
    }

    pub fn folder(&self) -> &Path {
        self.folder.path()
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder().join(name)
    }

    /// Makes the folders above the file too.
    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) -> PathBuf {
        let path = self.path(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(&path, contents).unwrap();
        path
    }

    #[track_caller]
    pub fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap()
    }

    pub fn read_or_empty(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap_or_default()
    }

    pub fn mode(&self, name: &str) -> u32 {
        mode(&self.path(name))
    }

    pub fn set_mode(&self, name: &str, mode: u32) {
        fs::set_permissions(self.path(name), fs::Permissions::from_mode(mode)).unwrap();
    }

    /// The key in the files `name` and `name.pub`, which is made at its first use.
    pub fn key(&self, name: &str) -> SshKey {
        SshKey::at(self.path(name))
    }

    pub fn program(&self, program: impl AsRef<OsStr>) -> Command {
        let mut command = command(program);
        command.current_dir(self.folder()).env("HOME", self.folder()).envs(&self.variables);
        command
    }

    /// `line` is a program and its arguments, and is split at spaces.
    pub fn program_line(&self, line: &str) -> Command {
        let mut words = line.split(' ');
        let mut command = self.program(words.next().unwrap());
        command.args(words);
        command
    }

    pub fn run_program(&self, line: &str) -> Finished {
        Process::run(&mut self.program_line(line))
    }

    /// Runs a command with this as its standard input.
    pub fn feed(&self, input: impl AsRef<[u8]>, command: &mut Command) -> Finished {
        Process::run(command.stdin(fs::File::open(self.write("stdin", input)).unwrap()))
    }

    pub fn pipe_program(&self, input: impl AsRef<[u8]>, line: &str) -> Finished {
        self.feed(input, &mut self.program_line(line))
    }
}

pub fn mode(path: &Path) -> u32 {
    fs::metadata(path).unwrap().permissions().mode() & 0o777
}

pub fn names_in(folder: &Path) -> Vec<String> {
    fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect()
}
