//! Releases of the agent, which an operator signs and publishes with the real programs.

use std::process::Command;

use serde_json::Value;

use crate::{Process, TestHub};

impl TestHub {
    /// Leaves the binary in `VERSION.bin`, and returns the release that is now in `VERSION.json`.
    pub fn sign_release(&self, version: &str, target: &str, binary: &[u8], key: &str) -> Value {
        let terminal = self.terminal();
        terminal.key(key);
        terminal.write(&format!("{version}.bin"), binary);
        let line = format!("release --key {key} --version {version} --out {version}.json {target}={version}.bin");
        terminal.sign(&line).succeeded();
        serde_json::from_str(&terminal.read(&format!("{version}.json"))).unwrap()
    }

    /// Signs and publishes a release for this machine's target.
    pub fn release(&self, version: &str, binary: &[u8], key: &str) {
        self.sign_release(version, &own_target(), binary, key);
        self.cairn(&format!("releases publish {version}.json {version}.bin"));
    }
}

pub fn own_target() -> String {
    let said = Process::run(Command::new("rustc").arg("-vV")).succeeded();
    said.lines().find_map(|line| line.strip_prefix("host: ")).unwrap().into()
}
