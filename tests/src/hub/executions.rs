//! A hub with one host, `box`, whose agent is either played by the test or real.

use std::{cell::Cell, fs, os::unix::fs::PermissionsExt, path::PathBuf, process::Command, time::SystemTime};

use cairn_hub::executions::{self, NewExecution};
use cairn_tests::{AgentProcess, Client, Process, Reply, World, block_on, eventually, leaks};
use serde_json::{Value, json};

pub const PASSWORD: &str = "the-database's \"password\"";
pub const OTHER_SECRET: &str = "a-secret-that-no-rule-names";

/// It has the keys `db`, which its executions may read, and `other`.
pub struct Hub {
    pub world: World,
    pub admin: Client,
    pub host: Client,
    pub token: String,
    events: Cell<u32>,
}

impl Hub {
    /// The host has said that it runs `greet`, and `wipe` with a signed op.
    pub fn with_played_agent() -> Self {
        let hub = Self::on(World::default());
        hub.report().expect(200);
        hub
    }

    fn on(world: World) -> Self {
        let admin = world.admin();
        let token = admin.add_host("box");
        for (name, value) in [("db", PASSWORD), ("other", OTHER_SECRET)] {
            admin.post("/keys", json!({"name": name, "value": value})).expect(201);
        }
        leaks::note_secret(OTHER_SECRET);
        leaks::note_secret(&PASSWORD[..14]);
        Self { host: admin.with_token(&token), world, admin, token, events: Cell::new(0) }
    }

    pub fn report(&self) -> Reply {
        let policy = json!({"actions": ["greet", "wipe"], "unsigned_actions": ["greet"]});
        self.host.post("/host-report", json!({"management": {"policy": policy}}))
    }

    /// As a rule would ask for it, for a new event.
    pub fn request(&self, action: &str, parameters: Value) -> NewExecution {
        NewExecution {
            event: format!("event-{}", self.events.replace(self.events.get() + 1)),
            event_at: self.world.now(),
            rule: "rule-1".into(),
            rule_name: "The <first> rule".into(),
            host: "box".parse().unwrap(),
            incarnation: None,
            action: action.parse().unwrap(),
            parameters,
            secret_parameters: Vec::new(),
            keys: serde_json::from_value(json!(["db", "absent"])).unwrap(),
        }
    }

    /// Answers with the execution's path in the API.
    pub fn create(&self, new: &NewExecution) -> String {
        format!("/executions/{}", block_on(executions::create(&self.world.hub, new)).unwrap())
    }

    pub fn ask(&self, action: &str) -> String {
        self.create(&self.request(action, json!({})))
    }

    pub fn show(&self, path: &str) -> Value {
        self.admin.get(path).expect(200)
    }

    /// `status: message`.
    pub fn account(&self, path: &str) -> String {
        let execution = self.show(path);
        format!("{}: {}", execution["status"].as_str().unwrap(), execution["message"].as_str().unwrap_or_default())
    }

    /// The paths of the executions in the host's orders.
    pub fn ordered(&self) -> Vec<String> {
        let orders = self.host.get("/poll").expect(200)["orders"]["executions"].take();
        orders
            .as_array()
            .into_iter()
            .flatten()
            .map(|it| format!("/executions/{}", it["id"].as_str().unwrap()))
            .collect()
    }

    pub fn try_start(&self, path: &str, attempt: &str) -> Reply {
        self.host.post(&format!("{path}/start"), json!({"attempt": attempt, "timeout_seconds": 60}))
    }

    /// Answers as the execution's program.
    pub fn start(&self, path: &str) -> Client {
        self.host.as_holder_of(&self.try_start(path, "first").expect(200))
    }

    pub fn finish(&self, path: &str, outcome: &str, output: &str) -> Reply {
        self.host.post(&format!("{path}/finish"), json!({"outcome": outcome, "message": "it ended", "output": output}))
    }
}

/// An action whose program is a shell script, which starts in the machine's home.
pub struct Script<'a> {
    pub name: &'a str,
    /// More of its declaration, as in a YAML flow mapping.
    pub settings: &'a str,
    pub text: &'a str,
}

pub const UNSIGNED: &str = "needs_signature: false";

/// A real agent that has reported once. The hub's clock stands at the real time when this was made.
pub struct Machine {
    pub hub: Hub,
    pub agent: AgentProcess,
}

impl Machine {
    pub fn declaring(scripts: &[Script]) -> Self {
        let world = World::default();
        world.set_time(SystemTime::now().into());
        let hub = Hub::on(world);
        let machine = Self { agent: AgentProcess::new(&hub.world.url, &hub.token), hub };
        machine.declare(scripts);
        machine.run_once();
        machine
    }

    pub fn declare(&self, scripts: &[Script]) {
        let mut file = String::new();
        for Script { name, settings, text } in scripts {
            let path = self.path(&format!("{name}.sh"));
            fs::write(&path, format!("cd '{}'\n{text}\n", self.agent.home.path().display())).unwrap();
            fs::set_permissions(&path, fs::Permissions::from_mode(0o644)).unwrap();
            file += &format!("{name}: {{program: /bin/sh, args: ['{}', 'a b; $c'], {settings}}}\n", path.display());
        }
        fs::write(self.path("actions.yaml"), file).unwrap();
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.agent.home.path().join(name)
    }

    /// Empty if no script has written it.
    pub fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap_or_default()
    }

    pub fn command(&self, args: &[&str]) -> Command {
        let mut command = self.agent.command(args);
        command.env("CAIRN_MANAGE_ACTIONS_FILE", self.path("actions.yaml"));
        if self.path("operator.pub").exists() {
            command.env("CAIRN_OPERATOR_KEYS_FILE", self.path("operator.pub"));
        }
        command
    }

    #[track_caller]
    pub fn run_once(&self) {
        Process::run(&mut self.command(&["run", "--once"])).succeeded();
    }

    pub fn start(&self) -> Process {
        Process::start(&mut self.command(&["run"]))
    }

    /// The execution, once the agent has reported on it.
    pub fn reported(&self, path: &str) -> Value {
        eventually("the agent's report", || Some(self.hub.show(path)).filter(|it| it["output"].is_string()))
    }
}
