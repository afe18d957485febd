//! A real hub with one host, whose guests any driver may run.

use std::ops::Deref;

use cairn_tests::{Client, HubProcess, Machine, Place};
use serde_json::{Value, json};

pub struct Fleet<H> {
    pub site: H,
    pub admin: Client,
    pub hub: HubProcess,
    _place: Place,
}

/// The machine has pinned the key in its file `operator`.
impl<H: Deref<Target = Machine>> Fleet<H> {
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
        self.admin.report_of("box")
    }

    pub fn account(&self) -> Value {
        self.report()["management"].take()
    }

    /// Runs the agent once, and returns the state and the message of its first item.
    pub fn pass(&self) -> (String, String) {
        self.site.run_once();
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
        self.site.key("operator").sign_pending(&self.admin)
    }
}
