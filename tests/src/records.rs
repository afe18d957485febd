//! Short ways to make the things that these tests need.

use cairn_hub::hub::Front;
use cairn_tests::{Client, Fault, Place, Reply, World, block_on};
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

pub fn try_login(client: &Client, name: &str, password: &str) -> Reply {
    client.post("/login", json!({"username": name, "password": password}))
}

/// A hub that believes its proxy, so that [`from_address`] can play several clients over loopback.
pub fn world_behind_proxy() -> World {
    let trusted_proxies = vec!["127.0.0.1/32".parse().unwrap()];
    let client_address_header = cairn_tests::is_lambda_pass().then(|| "x-real-ip".parse().unwrap());
    World::on(Place::directory(), Front { trusted_proxies, client_address_header, ..Front::default() })
}

pub fn from_address(client: &Client, address: &str) -> Client {
    client.with_header(if cairn_tests::is_lambda_pass() { "x-real-ip" } else { "x-forwarded-for" }, address)
}

/// The items of every page. `path` has a query already.
pub fn all_pages(client: &Client, path: &str) -> Vec<Value> {
    let (mut items, mut cursor) = (Vec::new(), String::new());
    loop {
        let page = client.get(&format!("{path}{cursor}")).expect(200);
        items.extend(page["items"].as_array().unwrap().clone());
        let Some(next) = page["next"].as_str() else { return items };
        cursor = format!("&cursor={next}");
    }
}

/// Replaces an object's text behind the hub's back.
pub fn rewrite(world: &World, key: &str, change: impl FnOnce(&str) -> String) {
    let store = world.place.open();
    let object = block_on(store.get(key)).unwrap().unwrap();
    let text = change(std::str::from_utf8(&object.bytes).unwrap());
    block_on(store.replace(key, text.into_bytes(), &object.version)).unwrap();
}

/// Runs `act` on a new hub for each write that it makes, with the hub dying there. `check` then runs after a sweep,
/// and is told whether the request had been answered as done.
pub fn crash_at_each_write<T>(
    prepare: impl Fn(&World) -> T,
    act: impl Fn(&T) -> Reply,
    check: impl Fn(&World, &T, bool),
) {
    for fault in [Fault::Fail, Fault::LoseReply] {
        for nth in 0.. {
            let world = World::default();
            let prepared = prepare(&world);
            let died = world.store.die_at_write(nth, fault);
            let status = act(&prepared).status;
            world.store.heal();
            println!("{fault:?} at write {nth}: {status}");
            assert!(status < 300 || (status == 503 && died()));
            world.advance(120);
            world.sweep();
            check(&world, &prepared, status < 300);
            if !died() {
                assert!(nth > 1, "the action hardly wrote anything");
                break;
            }
        }
    }
}
