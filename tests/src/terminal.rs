//! An operator's terminal: a home directory of its own, and the real `cairn` and `cairn-sign`.

use std::{
    ops::{Deref, DerefMut},
    path::PathBuf,
    process::Command,
};

use serde_json::Value;

use crate::{Finished, Home, PASSWORD, Process, World};

#[derive(Default)]
pub struct Terminal(Home);

impl Terminal {
    pub fn new(variables: &[(&str, &str)]) -> Self {
        let mut terminal = Self::default();
        variables.iter().for_each(|(name, value)| terminal.set(name, value));
        terminal
    }

    pub fn as_admin(world: &World) -> Self {
        Self::as_user(world, "admin", PASSWORD)
    }

    pub fn as_user(world: &World, user: &str, password: &str) -> Self {
        let terminal = Self::default();
        terminal.pipe(password, &format!("login {} --user {user} --password-stdin", world.url)).succeeded();
        terminal
    }

    pub fn with_token(url: &str, token: &str) -> Self {
        Self::new(&[("CAIRN_HUB_URL", url), ("CAIRN_TOKEN", token)])
    }

    pub fn login_file(&self) -> PathBuf {
        self.path(".config/cairn/login.json")
    }

    /// `cairn` with these arguments, which are split at spaces.
    pub fn command(&self, line: &str) -> Command {
        self.program_line(&format!("cairn {line}"))
    }

    pub fn run(&self, line: &str) -> Finished {
        Process::run(&mut self.command(line))
    }

    pub fn pipe(&self, input: impl AsRef<[u8]>, line: &str) -> Finished {
        self.feed(input, &mut self.command(line))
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

    /// Runs `cairn-sign`.
    pub fn sign(&self, arguments: &str) -> Finished {
        self.run_program(&format!("cairn-sign {arguments}"))
    }

    /// All the output of a run of `cairn-sign` that must fail for this cause.
    #[track_caller]
    pub fn sign_fails(&self, arguments: &str, cause: &str) -> String {
        let output = self.sign(arguments).failed();
        assert!(output.contains(cause), "{arguments}: {output}");
        output
    }
}

impl Deref for Terminal {
    type Target = Home;

    fn deref(&self) -> &Home {
        &self.0
    }
}

impl DerefMut for Terminal {
    fn deref_mut(&mut self) -> &mut Home {
        &mut self.0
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
