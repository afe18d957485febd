//! What these tests share.

use std::{
    fs,
    os::unix::fs::PermissionsExt,
    path::{Path, PathBuf},
    process::Command,
    time::SystemTime,
};

use cairn_tests::{Client, Mock, MockReply, MockRequest, Process, World, command, repository};
use serde_json::{Value, json};
use tempfile::TempDir;

/// A machine with the agent's settings where it looks for them, and no token unless it is given one.
pub struct Machine(TempDir);

impl Machine {
    pub fn new(hub_url: &str) -> Self {
        let machine = Self(tempfile::Builder::new().prefix("it's a $machine ").tempdir().unwrap());
        machine.point_at(hub_url);
        machine
    }

    pub fn holding(hub_url: &str, token: &str) -> Self {
        let machine = Self::new(hub_url);
        fs::create_dir(machine.path("state")).unwrap();
        fs::write(machine.token_file(), token).unwrap();
        machine
    }

    pub fn point_at(&self, hub_url: &str) {
        fs::write(self.config(), format!("hub_url: {hub_url}\nstate_dir: state\n")).unwrap();
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn config(&self) -> PathBuf {
        self.path("agent.yaml")
    }

    pub fn token_file(&self) -> PathBuf {
        self.path("state/token")
    }

    pub fn token(&self) -> String {
        fs::read_to_string(self.token_file()).unwrap().trim().into()
    }

    pub fn agent(&self, args: &[&str]) -> Command {
        let mut agent = command("cairn-agent");
        agent.args(args).env("CAIRN_CONFIG", self.config()).current_dir(self.0.path());
        agent
    }

    pub fn start_agent(&self) -> Process {
        Process::start(&mut self.agent(&["run", "--sample-seconds", "1", "--report-seconds", "1"]))
    }
}

/// A hub whose clock starts at this machine's.
pub fn world_now() -> World {
    let world = World::default();
    world.set_time(SystemTime::now().into());
    world
}

pub fn text(value: &Value) -> String {
    value.as_str().unwrap().into()
}

pub fn mode(path: &Path) -> u32 {
    fs::metadata(path).unwrap().permissions().mode() & 0o777
}

pub fn api_token(admin: &Client, scopes: &[&str]) -> String {
    text(&admin.post("/tokens", json!({"name": scopes.join(" "), "scopes": scopes})).expect(201)["token"])
}

pub fn enrolment_token(admin: &Client, fields: Value) -> String {
    text(&admin.post("/enrolment-tokens", fields).expect(201)["token"])
}

pub fn passphrase(admin: &Client, customer: &str) -> String {
    text(&admin.post(&format!("/customers/{customer}/passphrase"), json!({})).expect(201)["passphrase"])
}

/// Asks in the one way that does not count as a use.
pub fn works(hub: &Client, token: &str) -> bool {
    hub.with_token(token).get("/self").status == 200
}

/// A key pair from the real `ssh-keygen`.
pub struct KeyPair {
    pub line: String,
    pub fingerprint: String,
}

impl KeyPair {
    pub fn generate(path: &Path, algorithm: &str) -> Self {
        Process::run(command("ssh-keygen").args(["-q", "-N", "", "-t", algorithm, "-f"]).arg(path)).succeeded();
        let public = path.with_extension("pub");
        Self { line: fs::read_to_string(&public).unwrap(), fingerprint: fingerprint_of(&public) }
    }

    pub fn registered(world: &World, admin: &Client, name: &str, role: &str) -> Self {
        let pair = Self::generate(&world.place.scratch.path().join(name), "ed25519");
        admin.post("/operator-keys", json!({"name": name, "role": role, "public_key": pair.line})).expect(201);
        pair
    }
}

pub fn fingerprint_of(public_key: &Path) -> String {
    Process::run(command("ssh-keygen").arg("-lf").arg(public_key)).succeeded().split(' ').nth(1).unwrap().into()
}

/// Stands before a hub. `meddle` is given each request and the means to pass one on.
pub fn relay(
    hub_url: &str,
    meddle: impl Fn(&MockRequest, &dyn Fn(&MockRequest) -> MockReply) -> Option<MockReply> + Send + Sync + 'static,
) -> Mock {
    let hub = Client::new(hub_url);
    let pass = move |request: &MockRequest| {
        let headers = ["authorization", "content-type", "content-encoding"].into_iter();
        let headers = headers.filter(|name| !request.header(name).is_empty());
        let hub = headers.fold(hub.clone(), |hub, name| hub.with_header(name, request.header(name)));
        let reply = hub.send(&request.method, &request.path, &request.body);
        MockReply::new(reply.status, reply.text)
    };
    Mock::start(move |request| meddle(request, &pass))
}

pub fn rotate_script(hub_url: &str, own_token: &str, args: &[&str]) -> Command {
    let mut script = command(repository().join("scripts/rotate-token.sh"));
    script.args(args).env("CAIRN_HUB_URL", hub_url).env("CAIRN_TOKEN", own_token);
    script
}
