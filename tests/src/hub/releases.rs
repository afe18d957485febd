//! A hub, and an operator who signs and publishes releases with the real programs.

use std::{
    fs,
    path::{Path, PathBuf},
    process::Command,
    time::SystemTime,
};

use cairn_tests::{Client, Finished, Process, World, command};
use serde_json::{Value, json};

pub struct Desk {
    pub world: World,
    pub admin: Client,
    token: String,
}

impl Desk {
    pub fn new() -> Self {
        let world = World::default();
        // An agent holds an op against its own clock.
        world.set_time(SystemTime::now().into());
        let admin = world.admin();
        admin.patch("/settings", json!({"max_reports_per_minute": 60_000})).expect(200);
        let token = admin.post("/tokens", json!({"name": "operator", "scopes": ["*"]})).expect(201)["token"].take();
        Self { world, admin, token: token.as_str().unwrap().into() }
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.world.place.scratch.path().join(name)
    }

    /// The public half of the key with this name, which is made at its first use.
    pub fn key(&self, name: &str) -> String {
        if !self.path(name).exists() {
            self.run("ssh-keygen", &["-q", "-t", "ed25519", "-N", "", "-f", name]).succeeded();
        }
        fs::read_to_string(self.path(&format!("{name}.pub"))).unwrap()
    }

    pub fn run(&self, program: &str, arguments: &[&str]) -> Finished {
        let mut run = command(program);
        run.args(arguments).current_dir(self.path("")).env("HOME", self.path(""));
        Process::run(run.env("CAIRN_HUB_URL", &self.world.url).env("CAIRN_TOKEN", &self.token))
    }

    #[track_caller]
    pub fn cairn(&self, line: &str) -> String {
        self.run("cairn", &line.split(' ').collect::<Vec<_>>()).succeeded()
    }

    /// Leaves the binary in `VERSION.bin`, and answers with the release that is now in `VERSION.json`.
    pub fn sign(&self, version: &str, target: &str, binary: &[u8], key: &str) -> Value {
        self.key(key);
        fs::write(self.path(&format!("{version}.bin")), binary).unwrap();
        let (out, file) = (format!("{version}.json"), format!("{target}={version}.bin"));
        self.run("cairn-sign", &["release", "--key", key, "--version", version, "--out", &out, &file]).succeeded();
        serde_json::from_slice(&fs::read(self.path(&out)).unwrap()).unwrap()
    }

    pub fn release(&self, version: &str, binary: &[u8], key: &str) {
        self.sign(version, &own_target(), binary, key);
        self.cairn(&format!("releases publish {version}.json {version}.bin"));
    }
}

pub fn own_target() -> String {
    let said = Process::run(Command::new("rustc").arg("-vV")).succeeded();
    said.lines().find_map(|line| line.strip_prefix("host: ")).unwrap().into()
}

pub fn built_agent() -> PathBuf {
    std::env::current_exe().unwrap().ancestors().nth(2).unwrap().join("cairn-agent")
}

pub fn names_in(folder: &Path) -> Vec<String> {
    fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect()
}
