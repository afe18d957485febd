//! Where most tests start: a hub on a manual clock, its admin, and a webhook that listens.
//!
//! This file has what any test may need. The modules add the verbs of one subject each.

mod channels;
pub mod events;
mod executions;
pub mod releases;

use std::{
    collections::BTreeMap,
    path::PathBuf,
    sync::{
        Arc, Mutex, OnceLock,
        atomic::{AtomicUsize, Ordering},
    },
};

use cairn_protocol::Timestamp;
use cairn_store::Store;
use serde_json::{Value, json};

use crate::{Client, Machine, Mock, Terminal, World};

pub struct TestHub {
    pub world: World,
    pub admin: Client,
    /// It hears nothing unless the hub was made by [`Self::with_webhook`].
    pub hook: Mock,
    /// The id of the channel that leads to `hook`, or null.
    pub channel: Value,
    heard: AtomicUsize,
    events_made: AtomicUsize,
    host_tokens: Mutex<BTreeMap<String, String>>,
    terminal: OnceLock<Terminal>,
}

impl Default for TestHub {
    fn default() -> Self {
        Self::on(World::default())
    }
}

impl TestHub {
    pub fn on(world: World) -> Self {
        Self::of(world.admin(), world)
    }

    /// Its clock stands at the real time, since a real agent holds ops and commands against its own.
    pub fn at_real_time() -> Self {
        Self::on(World::at_real_time())
    }

    /// As [`Self::at_real_time`], and takes any number of reports although its clock stands still.
    pub fn for_agents() -> Self {
        let hub = Self::at_real_time();
        hub.set(json!({"max_reports_per_minute": 60_000}));
        hub
    }

    pub fn with_webhook() -> Self {
        let mut hub = Self::default();
        let channel = json!({"name": "hook", "kind": "webhook", "url": hub.hook.url});
        hub.channel = hub.admin.post("/channels", channel).expect(201)["id"].take();
        hub
    }

    /// As [`Self::with_webhook`], and it has swept once.
    pub fn watching() -> Self {
        let hub = Self::with_webhook();
        hub.world.sweep();
        hub
    }

    /// Another instance on the same store and clock, which shares no memory with this one.
    pub fn twin(&self) -> Self {
        let world = self.world.twin();
        Self::of(self.admin.at(&world.url), world)
    }

    /// With this client as its admin, so that nobody logs in.
    pub fn of(admin: Client, world: World) -> Self {
        let (heard, events_made, host_tokens, terminal) = Default::default();
        Self { world, admin, hook: Mock::accepting(), channel: Value::Null, heard, events_made, host_tokens, terminal }
    }

    /// The store itself, where requests are not counted and meet no fault.
    pub fn store(&self) -> Arc<dyn Store> {
        self.world.place.open()
    }

    pub fn set(&self, settings: Value) {
        self.admin.patch("/settings", settings).expect(200);
    }

    /// What the admin sees at this path of the API.
    #[track_caller]
    pub fn show(&self, path: &str) -> Value {
        self.admin.get(path).expect(200)
    }

    /// The token of the host with this name, which is created at the first call.
    pub fn token_of(&self, host: &str) -> String {
        self.host_tokens.lock().unwrap().entry(host.into()).or_insert_with(|| self.admin.add_host(host)).clone()
    }

    /// A client with [`Self::token_of`] that host.
    pub fn agent_of(&self, host: &str) -> Client {
        self.admin.with_token(&self.token_of(host))
    }

    /// A new machine with [`Self::token_of`] that host.
    pub fn machine(&self, host: &str) -> Machine {
        Machine::new(&self.world.url, &self.token_of(host))
    }

    /// A new host that has sent one heartbeat.
    pub fn host(&self, name: &str) -> Client {
        self.host_with(json!({"name": name}))
    }

    pub fn host_with(&self, fields: Value) -> Client {
        let host = self.admin.make("/hosts", fields).client;
        host.beat();
        host
    }

    pub fn status(&self, host: &str) -> Value {
        self.show(&format!("/hosts/{host}"))["status"].take()
    }

    /// An operator's terminal, with a token that may do anything. Each call returns the same one.
    pub fn terminal(&self) -> &Terminal {
        self.terminal.get_or_init(|| Terminal::with_token(&self.world.url, self.admin.add_token(&["*"]).token()))
    }

    /// In the directory of [`Self::terminal`].
    pub fn path(&self, name: &str) -> PathBuf {
        self.terminal().path(name)
    }

    /// The output of a `cairn` command that must succeed.
    #[track_caller]
    pub fn cairn(&self, line: &str) -> String {
        self.terminal().run(line).succeeded()
    }

    #[track_caller]
    pub fn alert_rule(&self, rule: Value) -> Value {
        self.admin.post("/alert-rules", rule).expect(201)
    }

    /// Each minute, runs `act` and then sweeps. Returns the notices that the webhook got meanwhile.
    pub fn run<T>(&self, minutes: i64, mut act: impl FnMut() -> T) -> Vec<String> {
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

    /// As [`Self::run`], with the host sending this report each minute.
    pub fn report(&self, minutes: i64, host: &Client, report: &Value) -> Vec<String> {
        self.run(minutes, || host.post("/host-report", report.clone()).expect(200))
    }

    /// Jumps to a time, and there reports and sweeps.
    pub fn report_at(&self, time: &str, host: &Client, report: &Value) -> Vec<String> {
        self.world.set_time(time.parse::<Timestamp>().unwrap().plus_seconds(-60));
        self.report(1, host, report)
    }

    /// The notices that the webhook got since the last call, each as a [`notice_line`].
    pub fn told(&self) -> Vec<String> {
        let messages = self.hook.bodies();
        let fresh = &messages[self.heard.swap(messages.len(), Ordering::SeqCst)..];
        fresh.iter().flat_map(|message| message["notices"].as_array().unwrap()).map(notice_line).collect()
    }

    pub fn last_message(&self) -> Value {
        self.hook.bodies().pop().unwrap()
    }
}

/// `event kind host subject`, without the parts that the notice lacks.
pub fn notice_line(notice: &Value) -> String {
    ["event", "kind", "host", "subject"].iter().filter_map(|field| notice[field].as_str()).collect::<Vec<_>>().join(" ")
}
