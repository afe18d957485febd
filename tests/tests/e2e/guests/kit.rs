//! A host whose agent the test plays, with guests that have keys.

use cairn_protocol::{digest::sha256, guest};
use cairn_tests::{Client, Reply};
use serde_json::{Value, json};

pub struct Carrier {
    pub id: String,
    /// Has the host's token.
    pub agent: Client,
    /// As it reports them.
    pub guests: Vec<Value>,
}

impl Carrier {
    pub fn new(admin: &Client, customer: &str, name: &str) -> Self {
        let made = admin.post("/hosts", json!({"name": name, "customer": customer})).expect(201);
        Self { id: made["id"].as_str().unwrap().into(), agent: admin.as_holder_of(&made), guests: Vec::new() }
    }

    /// Makes the guest, or makes it anew, and reports that. Answers with the holder of its key.
    pub fn make(&mut self, name: &str) -> Client {
        let (holder, key_sha256) = key_for(&self.agent, &self.id, name);
        self.guests.retain(|guest| guest["name"] != name);
        self.guests.push(json!({"name": name, "durable_id": name, "state": "running", "key_sha256": key_sha256}));
        self.report();
        holder
    }

    pub fn report(&self) {
        self.agent.post("/host-report", json!({"guests": self.guests})).expect(200);
    }
}

/// The holder of a new key, and the key's hash.
pub fn key_for(client: &Client, host: &str, name: &str) -> (Client, String) {
    let key = format!("crn_g_{}_{:043x}", guest::id(&host.to_lowercase(), name), fastrand::u128(..));
    (client.with_token(&key), sha256(key.as_bytes()))
}

pub fn beat(guest: &Client) -> Reply {
    guest.post("/report", json!({}))
}

pub fn add_customer(admin: &Client, id: &str) {
    admin.post("/customers", json!({"id": id, "name": id})).expect(201);
}
