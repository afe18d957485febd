//! A hub, and a host whose agent the test plays with the protocol's own planner.

use std::path::PathBuf;

use cairn_protocol::{
    desired::Published,
    diff::as_observed,
    orders::{Management, Orders},
    plan::{Change, plan},
    report::Guest,
    signed::KeySet,
};
use cairn_tests::{Client, Process, Reply, World, command};
use serde_json::{Value, json};

pub struct Site {
    pub id: String,
    pub admin: Client,
    /// Has the host's token.
    pub agent: Client,
    pub identity: String,
    pub guests: Vec<Guest>,
    pub account: Management,
}

impl Site {
    pub fn new(world: &World) -> Self {
        Self::of(&world.admin(), "default", "box")
    }

    pub fn of(admin: &Client, customer: &str, name: &str) -> Self {
        let made = admin.post("/hosts", json!({"name": name, "customer": customer})).expect(201);
        let account = json!({"policy": {"docker_images": ["docker.io/library/*"], "max_op_hours": 72}});
        Self {
            id: text(&made["id"]),
            admin: admin.clone(),
            agent: admin.as_holder_of(&made),
            identity: format!("agent-of-{name}"),
            guests: Vec::new(),
            account: serde_json::from_value(account).unwrap(),
        }
    }

    pub fn pin(&mut self, operational: &[&Key], recovery: &[&Key], signatures_needed: u32) {
        let public = |keys: &[&Key]| keys.iter().map(|key| key.line.parse().unwrap()).collect();
        let (operational, recovery) = (public(operational), public(recovery));
        self.account.keys = Some(KeySet { operational, recovery, release: Vec::new(), signatures_needed });
    }

    pub fn path(&self, rest: &str) -> String {
        format!("/hosts/{}/desired{rest}", self.id)
    }

    pub fn put(&self, state: Value) -> Reply {
        self.admin.put(&self.path(""), state)
    }

    #[track_caller]
    pub fn publish(&self, guests: &[Value]) -> Value {
        self.put(json!({"guests": guests})).expect(200)
    }

    pub fn published(&self) -> Published {
        serde_json::from_value(self.agent.get("/desired").expect(200)).unwrap()
    }

    pub fn send_report(&self) -> Reply {
        let agent = json!({"identity": self.identity});
        self.agent.post("/host-report", json!({"agent": agent, "guests": self.guests, "management": self.account}))
    }

    pub fn report(&self) -> Orders {
        serde_json::from_value(self.send_report().expect(200)["orders"].take()).unwrap()
    }

    pub fn poll(&self) -> Orders {
        serde_json::from_value(self.agent.get("/poll").expect(200)["orders"].take()).unwrap()
    }

    /// Publishes these guests, and has the host run them.
    pub fn run(&mut self, guests: &[Value]) {
        self.publish(guests);
        self.converge();
    }

    pub fn converge(&mut self) -> Orders {
        let Published { state, salt, .. } = self.published();
        self.guests = state.guests.iter().map(|guest| as_observed(guest, &salt)).collect();
        self.look()
    }

    /// Takes the current state, and reports what is blocked without changing anything.
    pub fn look(&mut self) -> Orders {
        let Published { stamp, salt, state } = self.published();
        self.account.blocked = Some(plan(&state, &self.guests, &salt).iter().filter_map(Change::intent).collect());
        self.account.desired = Some(stamp);
        self.report()
    }

    /// Runs `db`, takes it out of the desired state, and answers with the op for that.
    pub fn ask_for_removal(&mut self) -> Value {
        self.run(&[db()]);
        self.publish(&[]);
        self.waiting()
    }

    pub fn note_result(&mut self, op: &Value, outcome: &str, message: &str) {
        let results = json!([{"id": op["id"], "outcome": outcome, "message": message}]);
        self.account.op_results = serde_json::from_value(results).unwrap();
    }

    pub fn open_ops(&self) -> Vec<Value> {
        self.admin.items(&format!("/ops?open=true&host={}", self.id))
    }

    /// The one open op.
    #[track_caller]
    pub fn waiting(&self) -> Value {
        let mut open = self.open_ops();
        assert_eq!(open.len(), 1, "{open:#?}");
        open.remove(0)
    }

    pub fn show(&self, op: &Value) -> Value {
        self.admin.get(&op_path(op, "")).expect(200)
    }

    pub fn ask(&self, op: &Value, action: &str) -> Reply {
        self.admin.post(&op_path(op, action), json!({}))
    }

    pub fn sign(&self, op: &Value, key: &Key) -> Reply {
        self.post_signature(op, &key.sign(&text(&op["op_blob"]), "cairn-op-v1"))
    }

    pub fn post_signature(&self, op: &Value, signature: &str) -> Reply {
        self.admin.post(&op_path(op, "/signature"), json!({"signature": signature}))
    }

    /// Sorted, as events of one instant have no order.
    pub fn audited(&self, op: &Value) -> Vec<String> {
        let mut actions = self.admin.column(&format!("/audit?target={}", text(&op["id"])), "action");
        actions.sort();
        actions
    }
}

/// Made and used by `ssh-keygen`.
pub struct Key {
    path: PathBuf,
    /// Without a comment.
    pub line: String,
}

impl Key {
    pub fn new(world: &World, name: &str) -> Self {
        let path = world.place.scratch.path().join(name);
        Process::run(command("ssh-keygen").args(["-q", "-t", "ed25519", "-N", "", "-C", "", "-f"]).arg(&path))
            .succeeded();
        let line = std::fs::read_to_string(path.with_extension("pub")).unwrap().trim().into();
        Self { path, line }
    }

    pub fn fingerprint(&self) -> String {
        self.line.parse::<cairn_protocol::signed::PublicKey>().unwrap().fingerprint()
    }

    pub fn sign(&self, message: &str, namespace: &str) -> String {
        let file = self.path.with_extension(format!("{:x}", fastrand::u64(..)));
        std::fs::write(&file, message).unwrap();
        Process::run(command("ssh-keygen").args(["-Y", "sign", "-n", namespace, "-f"]).args([&self.path, &file]))
            .succeeded();
        std::fs::read_to_string(format!("{}.sig", file.display())).unwrap()
    }
}

pub fn web(tag: u32) -> Value {
    json!({"name": "web", "kind": "docker", "image": format!("nginx:{tag}")})
}

pub fn db() -> Value {
    json!({"name": "db", "kind": "docker", "image": "postgres:16", "volumes": [{"name": "data", "mount": "/data"}]})
}

pub fn with(mut guest: Value, field: &str, value: Value) -> Value {
    guest[field] = value;
    guest
}

pub fn op_path(op: &Value, rest: &str) -> String {
    format!("/ops/{}{rest}", text(&op["id"]))
}

pub fn text(value: &Value) -> String {
    value.as_str().unwrap().into()
}
