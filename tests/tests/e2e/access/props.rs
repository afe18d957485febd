//! Short ways to make the things that these tests need.

use cairn_tests::{Client, Reply};
use serde_json::{Value, json};

pub const USER_PASSWORD: &str = "a user's own password";
pub const HOUR: i64 = 3600;
pub const DAY: i64 = 24 * HOUR;

/// Something that was created with a token, and a client that holds the token.
pub struct Made {
    pub client: Client,
    /// Where the API shows it.
    pub path: String,
    pub reply: Value,
}

impl Made {
    pub fn token(&self) -> &str {
        self.reply["token"].as_str().unwrap()
    }
}

#[track_caller]
pub fn make(by: &Client, list: &str, body: Value) -> Made {
    let reply = by.post(list, body).expect(201);
    Made { client: by.as_holder_of(&reply), path: format!("{list}/{}", reply["id"].as_str().unwrap()), reply }
}

pub fn token(admin: &Client, scopes: &[&str]) -> Made {
    make(admin, "/tokens", json!({"name": "script", "scopes": scopes}))
}

pub fn account(by: &Client, scope: &str, ttl_hours: u32) -> Made {
    make(by, "/service-accounts", json!({"name": "robot", "scope": scope, "ttl_hours": ttl_hours}))
}

pub fn host(admin: &Client, customer: &str, name: &str) -> Made {
    make(admin, "/hosts", json!({"name": name, "customer": customer}))
}

pub fn add_customer(admin: &Client, id: &str) {
    admin.post("/customers", json!({"id": id, "name": id})).expect(201);
}

/// Creates a user and logs them in. `customers` is null for all.
pub fn user(admin: &Client, name: &str, role: &str, customers: Value) -> Client {
    let user = json!({"username": name, "password": USER_PASSWORD, "role": role, "customers": customers});
    admin.post("/users", user).expect(201);
    Client::new(&admin.url).log_in(name, USER_PASSWORD)
}

/// Imports a token of an earlier system by its hash. `scopes` is null to leave the field out.
pub fn import(admin: &Client, token: &str, scopes: Value) -> Value {
    use cairn_hub::access::secrets::Digest;
    cairn_tests::leaks::note_secret(token);
    let mut item = json!({"name": "old", "sha256": Digest::of(&cairn_protocol::token::Token::new(token))});
    if !scopes.is_null() {
        item["scopes"] = scopes;
    }
    admin.post("/tokens/import", json!({"items": [item]})).expect(200)["items"][0].take()
}

pub fn heartbeat(reporter: &Client) -> Reply {
    reporter.post("/host-report", json!({}))
}

pub fn report_as(shared: &Client, host: &str) -> Reply {
    shared.post("/host-report", json!({"host": host}))
}

/// The token with the first character of its last 43 changed, which is in its secret or its signature.
pub fn spoiled(token: &str) -> String {
    let (start, end) = token.split_at(token.len() - 43);
    format!("{start}{}{}", if end.starts_with('A') { 'B' } else { 'A' }, &end[1..])
}
