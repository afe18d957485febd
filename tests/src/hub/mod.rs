//! A hub on a manual clock, with a webhook that hears every notice.

use std::cell::Cell;

use cairn_tests::{Client, Mock, MockReply, World};
use serde_json::{Value, json};

pub const NOTHING: [&str; 0] = [];

pub struct Rig {
    pub world: World,
    pub admin: Client,
    pub hook: Mock,
    heard: Cell<usize>,
}

impl Default for Rig {
    fn default() -> Self {
        let (world, hook) = (World::default(), Mock::start(|_| Some(MockReply::new(204, ""))));
        let admin = world.admin();
        admin.post("/channels", json!({"name": "hook", "kind": "webhook", "url": hook.url})).expect(201);
        world.sweep();
        Self { world, admin, hook, heard: Cell::new(0) }
    }
}

impl Rig {
    /// A host that has sent one heartbeat.
    pub fn host(&self, name: &str) -> Client {
        self.host_with(json!({"name": name}))
    }

    pub fn host_with(&self, fields: Value) -> Client {
        let host = self.admin.as_holder_of(&self.admin.post("/hosts", fields).expect(201));
        beat(&host);
        host
    }

    #[track_caller]
    pub fn rule(&self, rule: Value) -> Value {
        self.admin.post("/alert-rules", rule).expect(201)
    }

    pub fn set(&self, settings: Value) {
        self.admin.patch("/settings", settings).expect(200);
    }

    /// Each minute, runs `act` and then sweeps. Answers with what was told meanwhile.
    pub fn run(&self, minutes: i64, mut act: impl FnMut()) -> Vec<String> {
        for _ in 0..minutes {
            self.world.advance(60);
            act();
            self.world.sweep();
        }
        self.told()
    }

    pub fn wait(&self, minutes: i64) -> Vec<String> {
        self.run(minutes, || ())
    }

    pub fn report(&self, minutes: i64, host: &Client, report: &Value) -> Vec<String> {
        self.run(minutes, || drop(host.post("/host-report", report.clone()).expect(200)))
    }

    /// Jumps to a time, and there reports and sweeps.
    pub fn report_at(&self, time: &str, host: &Client, report: &Value) -> Vec<String> {
        self.world.set_time(time.parse::<cairn_protocol::Timestamp>().unwrap().plus_seconds(-60));
        self.report(1, host, report)
    }

    /// The notices since the last call, as `event kind host subject`.
    pub fn told(&self) -> Vec<String> {
        let messages = self.hook.requests();
        let fresh = messages[self.heard.replace(messages.len())..].iter();
        fresh.flat_map(|message| message.json()["notices"].as_array().unwrap().clone()).map(|it| line(&it)).collect()
    }

    pub fn last_message(&self) -> Value {
        self.hook.requests().last().unwrap().json()
    }

    pub fn status(&self, host: &str) -> Value {
        self.admin.get(&format!("/hosts/{host}")).expect(200)["status"].take()
    }
}

pub fn line(notice: &Value) -> String {
    ["event", "kind", "host", "subject"].iter().filter_map(|field| notice[field].as_str()).collect::<Vec<_>>().join(" ")
}

pub fn beat(host: &Client) {
    host.post("/host-report", json!({})).expect(200);
}

pub fn disk(used_pct: u32) -> Value {
    json!({"disks": [{"mount": "/", "total_bytes": 100, "used_bytes": used_pct}]})
}
