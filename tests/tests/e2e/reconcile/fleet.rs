//! A real hub with one host, whose guests any driver may run.

use std::{path::PathBuf, process::Command};

use cairn_tests::{Client, HubProcess, Place, Process, command};
use serde_json::{Value, json};

/// A machine with an agent, which has pinned the key in the file `operator`.
pub trait Host {
    fn command(&self, args: &[&str]) -> Command;
    fn path(&self, name: &str) -> PathBuf;
}

pub struct Fleet<H> {
    pub site: H,
    pub admin: Client,
    pub hub: HubProcess,
    _place: Place,
}

impl<H: Host> Fleet<H> {
    /// `host` is given the hub's address and its token.
    pub fn on(host: impl FnOnce(&str, &str) -> H) -> Self {
        let place = Place::directory();
        let hub = HubProcess::start(&place);
        let admin = hub.admin();
        Self { site: host(&hub.url, &admin.add_host("box")), admin, hub, _place: place }
    }

    pub fn publish(&self, guests: &[&Value]) -> Value {
        self.admin.put("/hosts/box/desired", json!({"guests": guests})).expect(200)
    }

    pub fn report(&self) -> Value {
        self.admin.get("/hosts/box").expect(200)["report"].take()
    }

    pub fn account(&self) -> Value {
        self.report()["management"].take()
    }

    /// Runs the agent once, and returns the state and the message of its first item.
    pub fn pass(&self) -> (String, String) {
        Process::run(&mut self.site.command(&["run", "--once"])).succeeded();
        let item = &self.account()["items"][0];
        let text = |field| item[field].as_str().unwrap_or_default().to_owned();
        (text("state"), text("message"))
    }

    pub fn settle(&self, guests: &[&Value]) -> (String, String) {
        self.publish(guests);
        self.pass()
    }

    #[track_caller]
    pub fn reach(&self, guest: &Value) {
        assert_eq!(self.settle(&[guest]), ("converged".into(), String::new()));
    }

    pub fn ops(&self, status: &str) -> Vec<String> {
        self.admin.column(&format!("/ops?status={status}"), "op_type")
    }

    /// Returns what the operator was shown.
    pub fn sign_pending(&self) -> String {
        let made = self.admin.post("/tokens", json!({"name": "signer", "scopes": ["ops:sign"]})).expect(201);
        let mut sign = command("cairn-sign");
        sign.args(["--pending", "--yes", "--key"]).arg(self.site.path("operator"));
        let finished =
            Process::run(sign.env("CAIRN_HUB_URL", &self.hub.url).env("CAIRN_TOKEN", made["token"].as_str().unwrap()));
        self.admin.delete(&format!("/tokens/{}", made["id"].as_str().unwrap()));
        finished.stderr.clone() + &finished.succeeded()
    }
}
