//! An operator's terminal: a home directory of its own, and the real binary.

use std::{fs, path::PathBuf, process::Command};

use cairn_tests::{Finished, PASSWORD, Process, World, command};
use serde_json::Value;
use tempfile::TempDir;

pub struct Terminal {
    home: TempDir,
    variables: Vec<(String, String)>,
}

impl Terminal {
    pub fn new(variables: &[(&str, &str)]) -> Self {
        let variables = variables.iter().map(|&(name, value)| (name.into(), value.into())).collect();
        Self { home: TempDir::new().unwrap(), variables }
    }

    pub fn as_admin(world: &World) -> Self {
        Self::as_user(world, "admin", PASSWORD)
    }

    pub fn as_user(world: &World, user: &str, password: &str) -> Self {
        let terminal = Self::new(&[]);
        terminal.pipe(password, &format!("login {} --user {user} --password-stdin", world.url)).succeeded();
        terminal
    }

    pub fn with_token(url: &str, token: &str) -> Self {
        Self::new(&[("CAIRN_HUB_URL", url), ("CAIRN_TOKEN", token)])
    }

    /// Where the commands run.
    pub fn folder(&self) -> &std::path::Path {
        self.home.path()
    }

    pub fn login_file(&self) -> PathBuf {
        self.home.path().join(".config/cairn/login.json")
    }

    /// In the directory where the commands run.
    pub fn save(&self, name: &str, contents: impl AsRef<[u8]>) -> PathBuf {
        let path = self.home.path().join(name);
        fs::write(&path, contents).unwrap();
        path
    }

    pub fn program(&self, program: impl AsRef<std::ffi::OsStr>) -> Command {
        let mut command = command(program);
        command.current_dir(self.home.path()).env("HOME", self.home.path()).envs(self.variables.clone());
        command
    }

    /// `line` is split at spaces.
    pub fn command(&self, line: &str) -> Command {
        let mut command = self.program("cairn");
        command.args(line.split(' '));
        command
    }

    pub fn run(&self, line: &str) -> Finished {
        Process::run(&mut self.command(line))
    }

    pub fn pipe(&self, input: impl AsRef<[u8]>, line: &str) -> Finished {
        Process::run(self.command(line).stdin(fs::File::open(self.save("stdin", input)).unwrap()))
    }

    /// What a command that must succeed prints, without the last line end.
    #[track_caller]
    pub fn ok(&self, line: &str) -> String {
        self.run(line).succeeded().trim_end().into()
    }

    /// Its lines, with each run of spaces as one.
    #[track_caller]
    pub fn lines(&self, line: &str) -> Vec<String> {
        squeezed(&self.ok(line))
    }

    /// As [`Self::lines`], of a command that must print its findings and then exit 8 for this cause.
    #[track_caller]
    pub fn unwell(&self, line: &str, cause: &str) -> Vec<String> {
        let finished = self.run(line);
        assert!(finished.code == Some(8) && finished.stderr.contains(cause), "{finished:?}");
        squeezed(&finished.stdout)
    }

    #[track_caller]
    pub fn json(&self, line: &str) -> Value {
        serde_json::from_str(&self.ok(&format!("{line} --json"))).unwrap()
    }

    /// One field of each item of a list.
    #[track_caller]
    pub fn column(&self, line: &str, field: &str) -> Vec<String> {
        self.json(line)["items"].as_array().unwrap().iter().map(|item| item[field].as_str().unwrap().into()).collect()
    }

    #[track_caller]
    pub fn fails(&self, line: &str, code: i32, cause: &str) {
        assert_fails(self.run(line), code, cause);
    }
}

fn squeezed(text: &str) -> Vec<String> {
    text.lines().map(|line| line.split_whitespace().collect::<Vec<_>>().join(" ")).collect()
}

#[track_caller]
pub fn assert_fails(finished: Finished, code: i32, cause: &str) {
    assert!(
        finished.code == Some(code) && finished.stderr.contains(cause) && finished.stdout.is_empty(),
        "{finished:?}"
    );
}

pub fn utf16(text: &str) -> Vec<u8> {
    format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect()
}
