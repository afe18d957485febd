//! The real hub and the real agent, as processes.

use std::{fs, path::PathBuf, process::Command};

use tempfile::TempDir;

use crate::{Client, PASSWORD, Place, Process, command};

pub struct HubProcess {
    pub process: Process,
    pub url: String,
}

impl HubProcess {
    pub fn start(place: &Place) -> Self {
        Self::spawn(&mut Self::command(place, 0))
    }

    /// `cairn serve` on this port, or on any for 0.
    pub fn command(place: &Place, port: u16) -> Command {
        let mut command = place.command("cairn");
        command.args(["serve", "--listen", &format!("127.0.0.1:{port}")]);
        command.env("CAIRN_ADMIN_PASSWORD", PASSWORD).env("CAIRN_LOG", "trace");
        command
    }

    pub fn spawn(command: &mut Command) -> Self {
        let mut process = Process::start(command);
        Self { url: process.line_after("Listening on "), process }
    }

    pub fn admin(&self) -> Client {
        Client::new(&self.url).log_in("admin", PASSWORD)
    }
}

/// One machine's agent: a token file and a state directory, with intervals of a second.
pub struct AgentProcess {
    pub home: TempDir,
    hub_url: String,
}

impl AgentProcess {
    pub fn new(hub_url: &str, token: &str) -> Self {
        let agent = Self { home: TempDir::new().unwrap(), hub_url: hub_url.into() };
        fs::write(agent.token_file(), token).unwrap();
        agent
    }

    pub fn token_file(&self) -> PathBuf {
        self.home.path().join("token")
    }

    pub fn command(&self, args: &[&str]) -> Command {
        let mut command = command("cairn-agent");
        command.args(args).env("HOME", self.home.path()).env("CAIRN_HUB_URL", &self.hub_url);
        command.env("CAIRN_TOKEN_FILE", self.token_file()).env("CAIRN_STATE_DIR", self.home.path().join("state"));
        command.env("CAIRN_SAMPLE_SECONDS", "1").env("CAIRN_REPORT_SECONDS", "1");
        command
    }

    pub fn start(&self) -> Process {
        Process::start(&mut self.command(&["run"]))
    }
}
