//! Getting a host its token, checking it, and replacing it.
mod agent;
mod check;
mod hub;
mod interruption;
mod script;
mod self_rotation;
mod ssh;

use std::process::Command;

use cairn_tests::{Client, World, command, repository, text};
use serde_json::json;

fn api_token(admin: &Client, scopes: &[&str]) -> String {
    admin.make("/tokens", json!({"name": scopes.join(" "), "scopes": scopes})).token().into()
}

fn passphrase(admin: &Client, customer: &str) -> String {
    text(&admin.post(&format!("/customers/{customer}/passphrase"), json!({})).expect(201)["passphrase"])
}

/// Asks in the one way that does not count as a use.
fn works(hub: &Client, token: &str) -> bool {
    hub.with_token(token).get("/self").status == 200
}

/// Adds an operator's key to the hub, and returns its fingerprint.
fn register_key(world: &World, admin: &Client, name: &str, role: &str) -> String {
    let key = world.ssh_key(name);
    admin.post("/operator-keys", json!({"name": name, "role": role, "public_key": key.public_file()})).expect(201);
    key.fingerprint()
}

fn rotate_script(hub_url: &str, own_token: &str, args: &[&str]) -> Command {
    let mut script = command(repository().join("scripts/rotate-token.sh"));
    script.args(args).env("CAIRN_HUB_URL", hub_url).env("CAIRN_TOKEN", own_token);
    script
}
