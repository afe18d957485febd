//! Who may do what: credentials, customers and the audit log.

mod accounts;
mod audit;
mod cast;
mod conformance;
mod customers;
mod departures;
mod hidden;
mod hub_secret;
mod logins;
mod matrix;
mod migration;
mod permissions;
mod reach;
mod reporters;
mod rotation;
mod shares;
mod tokens;
mod users;

use cairn_core::platform::hub::HubOptions;
use cairn_model::access::secrets::Digest;
use cairn_tests::{Client, Fault, Place, Reply, World};
use serde_json::{Value, json};

/// Imports a token of an earlier system by its hash. `scopes` is null to leave the field out.
fn import(admin: &Client, token: &str, scopes: Value) -> Value {
    cairn_tests::leaks::note_secret(token);
    let mut item = json!({"name": "old", "sha256": Digest::of(&cairn_protocol::token::Token::new(token))});
    if !scopes.is_null() {
        item["scopes"] = scopes;
    }
    admin.post("/tokens/import", json!({"items": [item]})).expect(200)["items"][0].take()
}

fn report_as(shared: &Client, host: &str) -> Reply {
    shared.post("/host-report", json!({"host": host}))
}

fn try_login(client: &Client, name: &str, password: &str) -> Reply {
    client.post("/login", json!({"username": name, "password": password}))
}

/// A hub that believes its proxy, so that [`from_address`] can play several clients over loopback.
fn world_behind_proxy() -> World {
    let trusted_proxies = vec!["127.0.0.1/32".parse().unwrap()];
    let client_address_header = cairn_tests::is_lambda_pass().then(|| "x-real-ip".parse().unwrap());
    World::on(Place::directory(), HubOptions { trusted_proxies, client_address_header, ..HubOptions::default() })
}

fn from_address(client: &Client, address: &str) -> Client {
    client.with_header(if cairn_tests::is_lambda_pass() { "x-real-ip" } else { "x-forwarded-for" }, address)
}

/// Runs `act` on a new hub for each write that it makes, with the hub dying there. `check` then runs after a sweep,
/// and is told whether the request had been answered as done.
fn crash_at_each_write<T>(prepare: impl Fn(&World) -> T, act: impl Fn(&T) -> Reply, check: impl Fn(&World, &T, bool)) {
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
