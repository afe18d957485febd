//! `cairn customers`, `enrolment-tokens` and `operator-keys`.

use cairn_tests::{Mock, Terminal, World, utf16};
use serde_json::json;

const PUBLIC_KEY: &str = "ssh-ed25519 AAAAC3NzaC1lZDI1NTE5AAAAIPysarlbbzJpSiHC5lKoflsvZBZieI0L1yn9RQ2aVCQk";

#[test]
fn a_customer_is_created_edited_blocked_and_deleted() {
    let world = World::default();
    let terminal = Terminal::as_admin(&world);
    terminal.write("config.json", utf16("{\"plan\": \"gold\"}\r\n"));
    terminal.ok("customers create Kővári --email it@example.com --domain example.com --config-file config.json");
    terminal.ok("customers edit kovari --domain= --language hu --time-zone Europe/Budapest");
    assert_eq!(terminal.lines("customers")[2], "kovari Kővári active it@example.com hu Europe/Budapest");
    let shown = terminal.json("customers show kovari");
    assert_eq!(json!([shown["domain"], shown["config"]]), json!([null, {"plan": "gold"}]));

    let host = world.guest.with_token(&terminal.ok("hosts create pve --customer kovari"));
    terminal.fails("customers block kovari", 2, "--yes");
    terminal.ok("customers block kovari --yes");
    host.post("/host-report", json!({})).expect(403);
    terminal.ok("customers unblock kovari");
    host.post("/host-report", json!({})).expect(200);

    terminal.fails("customers delete kovari --yes", 6, "host");
    terminal.ok("hosts delete kovari~pve --yes");
    terminal.ok("customers delete kovari --yes");
    assert_eq!(terminal.column("customers", "id"), ["default"]);
}

#[test]
fn a_printed_passphrase_enrols_and_replacing_it_needs_consent() {
    let world = World::default();
    let terminal = Terminal::as_admin(&world);
    let passphrase = terminal.ok("customers passphrase default");
    let enrol = |name| world.guest.post("/enrol", json!({"name": name, "passphrase": passphrase})).status;
    terminal.fails("customers passphrase default", 2, "--yes");
    assert_eq!(enrol("first"), 201);
    terminal.ok("customers passphrase default --remove --yes");
    assert_eq!(enrol("second"), 401);
}

#[test]
fn a_printed_enrolment_token_enrols_until_it_is_revoked() {
    let world = World::default();
    let terminal = Terminal::as_admin(&world);
    let token = terminal.ok("enrolment-tokens create rack --max-uses 5 --ttl 2h --tags eu");
    let enrol = |name| world.guest.post("/enrol", json!({"name": name, "enrolment_token": token})).status;
    assert_eq!(enrol("first"), 201);
    assert!(terminal.lines("enrolment-tokens")[1].ends_with(" rack default 1/5 2026-03-02T14:00:00Z eu"));
    terminal.ok("enrolment-tokens delete rack --yes");
    assert_eq!(enrol("second"), 401);
}

#[test]
fn a_public_key_is_registered_and_removed() {
    let world = World::default();
    let terminal = Terminal::as_admin(&world);
    terminal.write("cold.pub", utf16(&format!("{PUBLIC_KEY} eva@laptop\r\n")));
    let added = terminal.json("operator-keys create cold cold.pub --role recovery");
    assert_eq!(added["public_key"], PUBLIC_KEY);
    let listed = terminal.lines("operator-keys");
    assert!(listed[1].ends_with(&format!("cold recovery {}", added["fingerprint"].as_str().unwrap())));
    assert!(listed[3].starts_with("The hub's command key: SHA256:"));
    terminal.ok("operator-keys delete cold --yes");
    assert_eq!(terminal.column("operator-keys", "id"), [""; 0]);
}

#[test]
fn a_private_key_never_leaves_the_machine() {
    let hub = Mock::start(|_| None);
    let terminal = Terminal::with_token(&hub.url, "a-token");
    for saved in ["-----BEGIN OPENSSH PRIVATE KEY-----\nb3Blb\n", "PuTTY-User-Key-File-3: ssh-ed25519\n", "b3Blb"] {
        terminal.write("key", saved);
        terminal.fails("operator-keys create laptop key", 2, "nothing was sent");
    }
    assert_eq!(hub.requests().len(), 0);
}
