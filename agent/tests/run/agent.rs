use std::{
    fs::{self, File},
    path::PathBuf,
    process::{Child, Command},
    thread,
    time::{Duration, Instant},
};

use rustix::process::{Pid, Signal, kill_process};
use tempfile::TempDir;

pub const TOKEN: &str = "hunter2-hunter2-abcd";

/// One agent's files, and its process while it runs.
pub struct Agent {
    dir: TempDir,
    hub_url: String,
    process: Option<Child>,
}

impl Agent {
    pub fn new(hub_url: &str) -> Self {
        let agent = Self { dir: tempfile::tempdir().unwrap(), hub_url: hub_url.to_owned(), process: None };
        fs::write(agent.path("token"), format!("{TOKEN}\n")).unwrap();
        agent
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.dir.path().join(name)
    }

    pub fn command(&self) -> Command {
        self.invoke("run")
    }

    pub fn invoke(&self, verb: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_cairn-agent"));
        command.env_clear().env("PATH", self.dir.path()).current_dir(self.dir.path());
        command.args([verb, "--config", "/dev/null", "--hub-url", &self.hub_url, "--token-file", "token"]);
        command.args([
            "--state-dir",
            "state",
            "--host-name",
            "box",
            "--disabled-collectors",
            "disks,failed_units,containers",
        ]);
        command
    }

    pub fn start(&mut self, arguments: &[&str]) {
        let log = File::create(self.path("log")).unwrap();
        self.process = Some(self.command().args(arguments).stderr(log).spawn().unwrap());
    }

    /// Returns whether it exited cleanly.
    pub fn terminate(&mut self) -> bool {
        let mut process = self.process.take().unwrap();
        kill_process(Pid::from_child(&process), Signal::TERM).unwrap();
        process.wait().unwrap().success()
    }

    pub fn once(&self, arguments: &[&str]) -> Result<String, String> {
        outcome(self.command().arg("--once").args(arguments))
    }

    pub fn log(&self) -> String {
        fs::read_to_string(self.path("log")).unwrap()
    }

    pub fn spool_files(&self) -> usize {
        fs::read_dir(self.path("state/spool")).map_or(0, Iterator::count)
    }
}

impl Drop for Agent {
    fn drop(&mut self) {
        if let Some(mut process) = self.process.take() {
            process.kill().unwrap();
            process.wait().unwrap();
        }
    }
}

/// The log, as a success or a failure by the exit status.
pub fn outcome(command: &mut Command) -> Result<String, String> {
    let output = command.output().unwrap();
    let log = String::from_utf8(output.stderr).unwrap();
    assert!(!log.contains("hunter2"), "a secret was logged: {log}");
    if output.status.success() { Ok(log) } else { Err(log) }
}

#[track_caller]
pub fn eventually(what: &str, mut holds: impl FnMut() -> bool) {
    let deadline = Instant::now() + Duration::from_secs(40);
    while !holds() {
        assert!(Instant::now() < deadline, "gave up waiting for {what}");
        thread::sleep(Duration::from_millis(25));
    }
}
