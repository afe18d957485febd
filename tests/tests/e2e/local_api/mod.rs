//! The agent's local API, the hub's calls to it, and mutual TLS in both directions.
mod credentials;
mod direct;
mod guests;
mod mutual;

use std::process::Command;

use cairn_core::platform::hub::{DirectCalls, HubOptions};
use cairn_protocol::mutual::Identity;
use cairn_tests::{Client, Machine, Place, Process, TestHub, World, eventually, free_port, leaks, now};
use serde_json::{Value, json};

const TOKEN: &str = "a-static-token-for-the-local-api-000";
const NEXT_TOKEN: &str = "the-token-that-replaces-the-first-000";
const HMAC_KEY: &str = "a-key-that-signs-local-requests-00000";
const DIRECT_KEY: &str = "the-key-of-a-hub-that-calls-agents-00";
const EVERY_KIND: &str = "  tokens_file: tokens\n  hmac_keys_file: keys\n  hub_token: true\n";

/// A real agent that serves its local API, beside a hub whose clock is right.
struct LocalApi {
    agent: Option<Process>,
    hub: TestHub,
    machine: Machine,
    port: u16,
    /// Has no credential.
    api: Client,
}

fn calling(key: &str, identity: Option<Identity>) -> HubOptions {
    HubOptions { direct_calls: Some(DirectCalls { key: key.parse().unwrap(), identity }), ..HubOptions::default() }
}

impl LocalApi {
    fn new() -> Self {
        Self::on(calling(DIRECT_KEY, None))
    }

    fn on(front: HubOptions) -> Self {
        [TOKEN, NEXT_TOKEN, HMAC_KEY, DIRECT_KEY].into_iter().for_each(leaks::note_secret);
        let (world, port) = (World::on(Place::directory(), front), free_port());
        world.set_time(now());
        let hub = TestHub::on(world);
        hub.set(json!({"max_reports_per_minute": 600}));
        let machine = hub.machine("box");
        machine.write("tokens", TOKEN);
        machine.write("keys", HMAC_KEY);
        Self { agent: None, hub, machine, port, api: Client::new(&format!("http://127.0.0.1:{port}")) }
    }

    /// `settings` go under `local_api`, and may be followed by other keys.
    fn command(&self, settings: &str, args: &[&str]) -> Command {
        self.machine.configure(&format!("local_api:\n  listen: 127.0.0.1:{}\n{settings}", self.port));
        let mut agent = self.machine.command(args);
        agent.env("CAIRN_CONTAINER_SOCKET", self.machine.path("no.sock"));
        agent.env("CAIRN_MANAGE_COMMANDS", "report,stop").env("CAIRN_REPORT_SECONDS", "3600");
        agent
    }

    fn start(&mut self, settings: &str) {
        self.spawn(&mut self.command(settings, &["run"]));
    }

    /// Kills the one that was running. Returns when the new one listens, and the hub knows what it has pinned.
    fn spawn(&mut self, command: &mut Command) {
        self.agent = None;
        let mut agent = Process::start(command);
        eventually("the agent", || {
            assert!(agent.is_running(), "{}", agent.stderr());
            let is_ready = agent.stderr().contains("the local API listens on");
            (is_ready && self.report()["management"]["command_key"].is_string()).then_some(())
        });
        self.agent = Some(agent);
    }

    fn report(&self) -> Value {
        self.hub.admin.report_of("box")
    }
}
