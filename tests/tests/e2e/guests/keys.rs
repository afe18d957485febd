//! Whom a guest's key stands for, and when it ends. What it may call is in the access matrix.

use cairn_tests::{
    Client, PlayedHost, TestHub,
    played_host::{key_for, reported_guest},
};
use serde_json::json;

#[track_caller]
fn assert_dead(guest: &Client) {
    assert!(guest.guest_heartbeat().refused(401, "invalid_token").contains("its host's agent reports it"));
}

#[test]
fn a_key_resolves_to_its_guest_host_and_customer_and_namesakes_stay_apart() {
    let TestHub { world: _world, admin, .. } = TestHub::default();
    let (customer, host, name) = ("c".repeat(40), format!("{}.X", "h".repeat(62)), "g".repeat(63));
    admin.add_customer(&customer);
    let longest = PlayedHost::unmanaged(&admin, &customer, &host).make(&name);
    let receipt = longest.guest_heartbeat().expect(200);
    assert_eq!(
        json!([receipt["guest"], receipt["host"], receipt["customer"]]),
        json!([format!("{customer}~{host}.{name}"), format!("{customer}~{host}"), customer])
    );

    let (mut one, mut two) =
        (PlayedHost::unmanaged(&admin, "default", "one"), PlayedHost::unmanaged(&admin, "default", "two"));
    for (guest, version) in [(one.make("101"), "1"), (two.make("101"), "2")] {
        guest.post("/report", json!({"controller_version": version, "host": "one", "guest": "one.101"})).expect(200);
    }
    let version = |id: &str| admin.get(&format!("/guests/{id}")).expect(200)["controller_version"].take();
    assert_eq!([version("one.101"), version("TWO.101")], ["1", "2"]);

    // A host's word counts only for its own guests.
    let (foreign, key_sha256) = key_for(&admin, "two", "101");
    one.guests[0].key_sha256 = Some(key_sha256);
    one.report();
    assert_dead(&foreign);
}

#[test]
fn a_key_ends_only_when_the_host_says_that_its_guest_is_gone_or_new() {
    let TestHub { world, admin, .. } = TestHub::default();
    let mut host = PlayedHost::unmanaged(&admin, "default", "box");
    let (first, other) = (host.make("app"), host.make("other"));
    let numbered = |seq: u64, guests| json!({"guests": guests, "delivery": {"run_id": "r", "report_seq": seq}});
    host.agent.post("/host-report", numbered(5, json!(host.guests))).expect(200);
    let cut_short = json!({"guests": [], "problems": [{"part": "guests"}]});
    for says_nothing in [json!({}), json!({"uptime_seconds": 1}), cut_short, numbered(4, json!([]))] {
        host.agent.post("/host-report", says_nothing).expect(200);
        first.guest_heartbeat().expect(200);
    }
    let second = host.make("app");
    assert_dead(&first);
    second.guest_heartbeat().expect(200);

    host.guests[1] = reported_guest(json!({"name": "app", "durable_id": "app", "state": "absent"}));
    host.report();
    assert_dead(&second);
    world.sweep();
    let shown = admin.get("/guests/box.app").expect(200);
    assert_eq!(json!([shown["has_key"], shown["status"]]), json!([false, "up"]));

    other.guest_heartbeat().expect(200);
    host.guests.pop();
    host.report();
    world.sweep();
    admin.get("/guests/box.app").expect(404);
    assert_eq!(world.keys("heads/"), ["heads/default~box.json.gz", "heads/default~box.~other.json.gz"]);
}

#[test]
fn a_key_follows_its_host_through_a_block_a_takeover_and_a_deletion() {
    let TestHub { world, admin, .. } = TestHub::default();
    admin.add_customer("acme");
    let mut host = PlayedHost::unmanaged(&admin, "acme", "box");
    let guest = host.make("app");
    admin.post("/customers/acme/block", json!({})).expect(200);
    guest.guest_heartbeat().refused(403, "customer_blocked");
    admin.post("/customers/acme/unblock", json!({})).expect(200);
    guest.post("/report", json!({"controller_version": "1"})).expect(200);

    let token = admin.post("/hosts/acme~box/restore", json!({})).expect(201)["token"].take();
    let restored = world.guest.post("/enrol", json!({"name": "box", "enrolment_token": token, "restore": true}));
    host.agent = admin.as_holder_of(&restored.expect(201));
    assert_dead(&guest);

    let guest = host.make("app");
    admin.delete("/hosts/acme~box").expect(204);
    assert_dead(&guest);
    PlayedHost::unmanaged(&admin, "acme", "box").make("app");
    assert_dead(&guest);
    assert_eq!(admin.get("/guests/acme~box.app").expect(200)["status"], "new");

    admin.delete("/hosts/acme~box").expect(204);
    world.sweep();
    assert_eq!(world.keys("heads/"), ["heads/acme~box.json.gz"]);
}
