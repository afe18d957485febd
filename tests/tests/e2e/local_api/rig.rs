//! A real agent that serves its local API, beside a hub whose clock is right.

use std::{fs, path::PathBuf, process::Command, time::SystemTime};

use cairn_hub::{direct::DirectCalls, hub::Front};
use cairn_protocol::{Timestamp, mutual::Identity};
use cairn_tests::{AgentProcess, Client, Place, Process, World, eventually, free_port, leaks};
use rcgen::{BasicConstraints, CertificateParams, DnType, IsCa, Issuer, KeyPair};
use serde_json::Value;

pub const TOKEN: &str = "a-static-token-for-the-local-api-000";
pub const NEXT_TOKEN: &str = "the-token-that-replaces-the-first-000";
pub const HMAC_KEY: &str = "a-key-that-signs-local-requests-00000";
pub const DIRECT_KEY: &str = "the-key-of-a-hub-that-calls-agents-00";
pub const EVERY_KIND: &str = "  tokens_file: tokens\n  hmac_keys_file: keys\n  hub_token: true\n";

pub struct Rig {
    pub agent: Option<Process>,
    pub world: World,
    pub admin: Client,
    pub machine: AgentProcess,
    pub port: u16,
    /// Has no credential.
    pub api: Client,
}

pub fn now() -> Timestamp {
    SystemTime::now().into()
}

pub fn calling(key: &str, identity: Option<Identity>) -> Front {
    Front { direct_calls: Some(DirectCalls { key: key.parse().unwrap(), identity }), ..Front::default() }
}

impl Rig {
    pub fn new() -> Self {
        Self::on(calling(DIRECT_KEY, None))
    }

    pub fn on(front: Front) -> Self {
        [TOKEN, NEXT_TOKEN, HMAC_KEY, DIRECT_KEY].into_iter().for_each(leaks::note_secret);
        let (world, port) = (World::on(Place::directory(), front), free_port());
        world.set_time(now());
        let admin = world.admin();
        admin.patch("/settings", serde_json::json!({"max_reports_per_minute": 600})).expect(200);
        let machine = AgentProcess::new(&world.url, &admin.add_host("box"));
        let rig =
            Self { agent: None, world, admin, machine, port, api: Client::new(&format!("http://127.0.0.1:{port}")) };
        rig.write("tokens", TOKEN);
        rig.write("keys", HMAC_KEY);
        rig
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.machine.home.path().join(name)
    }

    pub fn write(&self, name: &str, text: &str) {
        fs::write(self.path(name), text).unwrap();
    }

    /// `settings` go under `local_api`, and may be followed by other keys.
    pub fn command(&self, settings: &str, args: &[&str]) -> Command {
        self.write("agent.yaml", &format!("local_api:\n  listen: 127.0.0.1:{}\n{settings}", self.port));
        let mut agent = self.machine.command(args);
        agent.env("CAIRN_CONFIG", self.path("agent.yaml")).env("CAIRN_CONTAINER_SOCKET", self.path("no.sock"));
        agent.env("CAIRN_MANAGE_COMMANDS", "report,stop").env("CAIRN_REPORT_SECONDS", "3600");
        agent
    }

    pub fn start(&mut self, settings: &str) {
        self.spawn(&mut self.command(settings, &["run"]));
    }

    /// Kills the one that was running. Returns when the new one listens, and the hub knows what it has pinned.
    pub fn spawn(&mut self, command: &mut Command) {
        self.agent = None;
        let mut agent = Process::start(command);
        eventually("the agent", || {
            assert!(agent.is_running(), "{}", agent.stderr());
            let is_ready = agent.stderr().contains("the local API listens on");
            (is_ready && self.report()["management"]["command_key"].is_string()).then_some(())
        });
        self.agent = Some(agent);
    }

    pub fn report(&self) -> Value {
        self.admin.get("/hosts/box").expect(200)["report"].take()
    }
}

pub struct Authority {
    pub pem: String,
    issuer: Issuer<'static, KeyPair>,
}

impl Authority {
    pub fn new(name: &str) -> Self {
        let (mut params, key) = (CertificateParams::default(), KeyPair::generate().unwrap());
        params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        params.distinguished_name.push(DnType::CommonName, name);
        Self { pem: params.self_signed(&key).unwrap().pem(), issuer: Issuer::new(params, key) }
    }

    /// A certificate for 127.0.0.1 with its key after it, and its fingerprint.
    pub fn issue(&self) -> (String, String) {
        let key = KeyPair::generate().unwrap();
        let made = CertificateParams::new(["127.0.0.1".to_owned()]).unwrap().signed_by(&key, &self.issuer).unwrap();
        (made.pem() + &key.serialize_pem(), cairn_protocol::digest::sha256(made.der()))
    }
}
