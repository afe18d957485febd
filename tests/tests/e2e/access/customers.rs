//! Customers: their fields, blocking and deletion.

use std::sync::Once;

use cairn_tests::{Made, Op, TestHub, World};
use serde_json::{Value, json};

use super::{crash_at_each_write, report_as};

#[test]
fn a_customer_keeps_its_fields_and_an_edit_changes_only_what_it_names() {
    let TestHub { world: _world, admin, .. } = TestHub::default();
    let mut expected = json!({
        "name": "Kővári Kft.", "domain": "kovari.example", "email": "it@kovari.example",
        "language": "hu", "time_zone": "Europe/Budapest", "config": {"apps": ["mail"]},
    });
    assert_eq!(admin.post("/customers", expected.clone()).expect(201)["id"], "kovari-kft");
    admin.post("/customers", expected.clone()).refused(409, "already_exists");
    admin.patch("/customers/kovari-kft", json!({"domain": null, "language": "de"})).expect(200);
    (expected["domain"], expected["language"], expected["status"]) = (Value::Null, json!("de"), json!("active"));
    let shown = admin.get("/customers/kovari-kft").expect(200);
    assert!(expected.as_object().unwrap().iter().all(|(field, value)| shown[field] == *value), "{shown}");
    assert_eq!(admin.column("/customers", "id"), ["default", "kovari-kft"]);

    let reader = admin.add_token(&["monitoring:read"]).client;
    assert_eq!(reader.get("/customers/kovari-kft").expect(200)["config"], Value::Null);
    assert!(!admin.get("/audit").text.contains("apps"));
    for (field, value) in [
        ("domain", "https://a.example"),
        ("email", "a@b.example\r\nBcc: c@d.example"),
        ("language", "Hungarian"),
        ("time_zone", "Mars/Olympus"),
        ("name", "two\nlines"),
        ("config", "text"),
    ] {
        let reply = admin.patch("/customers/kovari-kft", json!({field: value}));
        assert!(reply.refused(400, "invalid_request").starts_with(field), "{}", reply.text);
    }
}

#[test]
fn a_block_holds_from_the_next_request_on_every_instance_for_that_customer_alone() {
    let world = World::default();
    let (admin, twin) = (world.admin(), world.twin());
    ["acme", "acme-2"].iter().for_each(|id| admin.add_customer(id));
    let [own, neighbour] = ["acme", "acme-2"].map(|id| admin.add_host_of(id, "pve").client.at(&twin.url));
    let shared = admin.add_token(&["host-agent:report"]).client.at(&twin.url);
    report_as(&shared, "acme~web").expect(200);
    own.heartbeat().expect(200);

    assert_eq!(admin.post("/customers/acme/block", json!({})).expect(200)["status"], "blocked");
    let later = admin.add_host_of("acme", "later").client;
    let requests = || {
        [
            own.heartbeat(),
            own.get("/poll"),
            later.heartbeat(),
            report_as(&shared, "acme~web"),
            report_as(&shared, "acme~new"),
        ]
    };
    requests().iter().for_each(|reply| drop(reply.refused(403, "customer_blocked")));
    neighbour.heartbeat().expect(200);
    assert_eq!(admin.get("/hosts/acme~pve").expect(200)["blocked"], true);

    assert_eq!(admin.post("/customers/acme/unblock", json!({})).expect(200)["status"], "active");
    assert_eq!(requests().map(|reply| reply.status), [200; 5]);
}

#[test]
fn a_host_created_during_a_block_is_blocked() {
    let world = World::default();
    let (admin, twin) = (world.admin(), world.twin());
    admin.add_customer("acme");
    let (other, once) = (admin.at(&twin.url), Once::new());
    world.store.on_request(move |op, key| {
        if op == Op::Put && key.starts_with("hosts/") {
            once.call_once(|| drop(other.post("/customers/acme/block", json!({})).expect(200)));
        }
        None
    });
    admin.add_host_of("acme", "web").client.heartbeat().refused(403, "customer_blocked");
}

#[test]
fn a_block_that_an_unblock_overtakes_leaves_nobody_blocked() {
    let world = World::default();
    let (admin, twin) = (world.admin(), world.twin());
    admin.add_customer("acme");
    let web = admin.add_host_of("acme", "web").client;
    let (other, once) = (admin.at(&twin.url), Once::new());
    world.store.on_request(move |op, key| {
        if op == Op::Put && key.starts_with("hosts/") {
            once.call_once(|| drop(other.post("/customers/acme/unblock", json!({})).expect(200)));
        }
        None
    });
    admin.post("/customers/acme/block", json!({})).expect(200);
    assert_eq!(admin.get("/customers/acme").expect(200)["status"], "active");
    web.heartbeat().expect(200);
}

#[test]
fn a_block_that_dies_half_way_ends_as_all_or_nothing() {
    let prepare = |world: &World| {
        let script = world.admin().add_token(&["*"]).client;
        script.add_customer("acme");
        (["a", "b"].map(|name| script.add_host_of("acme", name).client), script)
    };
    crash_at_each_write(
        prepare,
        |(_, script)| script.post("/customers/acme/block", json!({})),
        |_, (hosts, script), answered| {
            let blocked = script.get("/customers/acme").expect(200)["status"] == "blocked";
            assert!(blocked || !answered);
            assert_eq!(hosts.each_ref().map(|host| host.heartbeat().status), [if blocked { 403 } else { 200 }; 2]);
            assert_eq!(script.items("/audit?action=customer.block").len(), usize::from(blocked));
        },
    );
}

#[test]
fn one_damaged_record_does_not_shield_the_other_hosts_from_a_block() {
    let TestHub { world, admin, .. } = TestHub::default();
    admin.add_customer("acme");
    let hosts: Vec<Made> = (10..30).map(|number| admin.add_host_of("acme", &format!("h{number}"))).collect();
    world.rewrite("hosts/acme~h10.json", |_| "{".into());
    admin.post("/customers/acme/block", json!({})).refused(503, "store_corrupt");
    hosts[1..].iter().for_each(|host| drop(host.client.heartbeat().refused(403, "customer_blocked")));
}

#[test]
fn a_customer_is_deleted_after_its_hosts_and_its_id_is_never_reused() {
    let TestHub { world, admin, .. } = TestHub::default();
    admin.delete("/customers/default").refused(409, "default_customer");
    admin.post("/customers", json!({"name": "Acme", "config": {"note": "forget me"}})).expect(201);
    let web = admin.add_host_of("acme", "web");
    let limited = admin.make("/tokens", json!({"name": "a", "customers": ["acme"]})).client;
    assert!(admin.delete("/customers/acme").refused(409, "has_hosts").contains("it has 1"));
    web.client.heartbeat().expect(200);
    admin.delete(&web.path).expect(204);
    admin.delete("/customers/acme").expect(204);

    admin.get("/customers/acme").refused(404, "not_found");
    admin.post("/customers/acme/unblock", json!({})).refused(404, "not_found");
    report_as(&limited, "new").refused(404, "not_found");
    assert!(!cairn_tests::leaks::dump(&*world.store).contains("forget me"));
    admin.post("/customers", json!({"id": "acme", "name": "Acme"})).refused(409, "id_retired");
    assert_eq!(admin.post("/customers", json!({"name": "Acme"})).expect(201)["id"], "acme-2");
    assert!(limited.items("/customers").is_empty());
}
