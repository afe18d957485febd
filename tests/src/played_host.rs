//! A host whose agent the test plays, with the protocol's own planner.

use std::collections::BTreeMap;

use cairn_protocol::{
    desired::Published,
    diff::as_observed,
    digest::sha256,
    guest,
    orders::{Management, Orders},
    plan::{Change, plan},
    report::Guest,
    signed::KeySet,
};
use serde_json::{Value, json};

use crate::{Client, Reply, SshKey, World, id, text};

pub struct PlayedHost {
    pub id: String,
    pub admin: Client,
    /// Has the host's token.
    pub agent: Client,
    pub identity: String,
    /// As it reports them.
    pub guests: Vec<Guest>,
    pub account: Management,
    manages: bool,
    key_holders: BTreeMap<String, Client>,
}

impl PlayedHost {
    /// The host `box`, which manages Docker guests.
    pub fn new(world: &World) -> Self {
        Self::of(&world.admin(), "default", "box")
    }

    pub fn of(admin: &Client, customer: &str, name: &str) -> Self {
        let made = admin.add_host_of(customer, name);
        let account = json!({"policy": {"docker_images": ["docker.io/library/*"], "max_op_hours": 72}});
        Self {
            id: id(&made.reply),
            admin: admin.clone(),
            agent: made.client,
            identity: format!("agent-of-{name}"),
            guests: Vec::new(),
            account: serde_json::from_value(account).unwrap(),
            manages: true,
            key_holders: BTreeMap::new(),
        }
    }

    /// A host that reports nothing but its guests.
    pub fn unmanaged(admin: &Client, customer: &str, name: &str) -> Self {
        Self { manages: false, ..Self::of(admin, customer, name) }
    }

    /// Makes the guest, or makes it anew, and reports that. Returns a client with the guest's key.
    pub fn make(&mut self, name: &str) -> Client {
        let (holder, key_sha256) = key_for(&self.agent, &self.id, name);
        self.guests.retain(|guest| guest.name.as_deref() != Some(name));
        let made = json!({"name": name, "durable_id": name, "state": "running", "key_sha256": key_sha256});
        self.guests.push(reported_guest(made));
        self.report();
        self.key_holders.insert(name.into(), holder.clone());
        holder
    }

    /// What [`Self::make`] last returned for this guest.
    pub fn guest(&self, name: &str) -> &Client {
        &self.key_holders[name]
    }

    pub fn pin(&mut self, operational: &[&SshKey], recovery: &[&SshKey], signatures_needed: u32) {
        let public = |keys: &[&SshKey]| keys.iter().map(|key| key.public()).collect();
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
        if !self.manages {
            return self.agent.post("/host-report", json!({"guests": self.guests}));
        }
        let agent = json!({"identity": self.identity});
        self.agent.post("/host-report", json!({"agent": agent, "guests": self.guests, "management": self.account}))
    }

    pub fn report(&self) -> Orders {
        let orders = self.send_report().expect(200)["orders"].take();
        if self.manages { serde_json::from_value(orders).unwrap() } else { Orders::default() }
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

    /// Runs `db`, takes it out of the desired state, and returns the op for that.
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

    pub fn sign(&self, op: &Value, key: &SshKey) -> Reply {
        self.post_signature(op, &key.sign(&text(&op["op_blob"]), "cairn-op-v1"))
    }

    pub fn post_signature(&self, op: &Value, signature: &str) -> Reply {
        self.admin.post(&op_path(op, "/signature"), json!({"signature": signature}))
    }

    /// Sorted, as events of one instant have no order.
    pub fn audited(&self, op: &Value) -> Vec<String> {
        let mut actions = self.admin.column(&format!("/audit?target={}", id(op)), "action");
        actions.sort();
        actions
    }
}

/// A client with a new key for a guest, and the key's hash.
pub fn key_for(client: &Client, host: &str, name: &str) -> (Client, String) {
    let key = format!("crn_g_{}_{:043x}", guest::id(&host.to_lowercase(), name), fastrand::u128(..));
    (client.with_token(&key), sha256(key.as_bytes()))
}

pub fn reported_guest(fields: Value) -> Guest {
    serde_json::from_value(fields).unwrap()
}

pub fn web(tag: u32) -> Value {
    json!({"name": "web", "kind": "docker", "image": format!("nginx:{tag}")})
}

pub fn db() -> Value {
    json!({"name": "db", "kind": "docker", "image": "postgres:16", "volumes": [{"name": "data", "mount": "/data"}]})
}

pub fn op_path(op: &Value, rest: &str) -> String {
    format!("/ops/{}{rest}", id(op))
}
