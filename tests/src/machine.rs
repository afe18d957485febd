//! A machine on which the real agent runs.

use std::{
    fs,
    ops::{Deref, DerefMut},
    path::PathBuf,
    process::Command,
};

use crate::{Home, Process};

pub struct Machine {
    home: Home,
    token_file: &'static str,
}

impl Machine {
    /// It has a token, and samples and reports each second.
    pub fn new(hub_url: &str, token: &str) -> Self {
        let mut machine = Self { token_file: "token", ..Self::blank(hub_url) };
        let file = machine.write("token", token);
        machine.set("CAIRN_TOKEN_FILE", file);
        machine.set("CAIRN_SAMPLE_SECONDS", "1");
        machine.set("CAIRN_REPORT_SECONDS", "1");
        machine
    }

    /// It has not enrolled.
    pub fn blank(hub_url: &str) -> Self {
        let mut home = Home::default();
        home.set("CAIRN_HUB_URL", hub_url);
        home.set("CAIRN_STATE_DIR", home.path("state"));
        Self { home, token_file: "state/token" }
    }

    /// It has not enrolled, all its settings are in its file, and its directory has a name that a script must quote.
    pub fn configured(hub_url: &str) -> Self {
        let machine = Self { home: Home::named("it's a $machine "), token_file: "state/token" };
        machine.point_at(hub_url);
        machine
    }

    /// As [`Self::configured`], with this token where enrolment would leave it.
    pub fn holding(hub_url: &str, token: &str) -> Self {
        let machine = Self::configured(hub_url);
        machine.write(machine.token_file, token);
        machine
    }

    /// Replaces the settings of a machine that was made by [`Self::configured`].
    pub fn point_at(&self, hub_url: &str) {
        self.configure(&format!("hub_url: {hub_url}\nstate_dir: state\n"));
    }

    /// Replaces the agent's file of settings.
    pub fn configure(&self, yaml: &str) {
        fs::write(self.config(), yaml).unwrap();
    }

    pub fn config(&self) -> PathBuf {
        self.path("agent.yaml")
    }

    pub fn token_file(&self) -> PathBuf {
        self.path(self.token_file)
    }

    pub fn token(&self) -> String {
        self.read(self.token_file).trim().into()
    }

    /// `cairn-agent` with these arguments.
    pub fn command(&self, args: &[&str]) -> Command {
        let mut agent = self.program("cairn-agent");
        agent.args(args).envs(self.config().exists().then(|| ("CAIRN_CONFIG", self.config())));
        agent
    }

    /// The output of a command that must succeed.
    #[track_caller]
    pub fn says(&self, args: &[&str]) -> String {
        Process::run(&mut self.command(args)).succeeded()
    }

    /// The log of one run, which must succeed.
    #[track_caller]
    pub fn run_once(&self) -> String {
        let finished = Process::run(&mut self.command(&["run", "--once"]));
        let log = finished.stderr.clone();
        finished.succeeded();
        log
    }

    /// An agent that samples and reports each second, until it is dropped.
    pub fn start(&self) -> Process {
        Process::start(&mut self.command(&["run", "--sample-seconds", "1", "--report-seconds", "1"]))
    }
}

impl Deref for Machine {
    type Target = Home;

    fn deref(&self) -> &Home {
        &self.home
    }
}

impl DerefMut for Machine {
    fn deref_mut(&mut self) -> &mut Home {
        &mut self.home
    }
}
