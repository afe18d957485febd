//! What names a host or a customer ends with it.

use cairn_tests::{Fault, NOTHING, TestHub};
use serde_json::{Value, json};

use super::disk;

/// Gives a host a rule and a silence that would each keep a full disk untold.
fn hush(hub: &TestHub, host: &str) {
    hub.alert_rule(json!({"kind": "disk_space", "host": host, "enabled": false}));
    hub.admin.post("/silences", json!({"host": host, "minutes": "7d"})).expect(201);
}

/// The host or the customer of each rule, silence and version target that has one.
fn named(hub: &TestHub) -> Vec<String> {
    let items = ["/alert-rules", "/silences", "/version-targets"].into_iter().flat_map(|list| hub.admin.items(list));
    items.filter_map(|item| item["host"].as_str().or(item["customer"].as_str()).map(String::from)).collect()
}

#[test]
fn a_namesake_inherits_nothing_and_its_trouble_is_told() {
    let hub = TestHub::watching();
    hub.release("1.0.0", b"binary", "ann");
    ["web", "db", "vm"].iter().for_each(|name| drop(hub.host(name)));
    ["WEB", "db"].iter().for_each(|host| hush(&hub, host));
    hub.admin.post("/version-targets", json!({"version": "1.0.0", "host": "web"})).expect(201);
    hub.admin.patch("/hosts/vm", json!({"guest_of": "web"})).expect(200);
    hub.admin.post("/hosts/db/rotate", json!({})).expect(200);

    hub.admin.delete("/hosts/web").expect(204);
    assert_eq!(named(&hub), ["db", "db"]);
    assert_eq!(hub.show("/hosts/vm")["guest_of"], Value::Null);
    assert_eq!(hub.admin.items("/audit?target=web&action=alert_rule")[0]["detail"]["ended"][0]["kind"], "disk_space");
    assert_eq!(hub.report(1, &hub.host("web"), &disk(99)), ["raised disk_space web /"]);
}

#[test]
fn a_deletion_that_dies_at_any_write_is_finished_by_the_sweep_or_by_the_namesake() {
    let hub = TestHub::watching();
    for nth in 0.. {
        let mut has_died = false;
        for is_made_again in [false, true] {
            let name = format!("h{nth}-{is_made_again}");
            let path = format!("/hosts/{name}");
            hub.admin.add_host(&name);
            hush(&hub, &name);
            let died = hub.world.store.die_at_write(nth, Fault::LoseReply);
            hub.admin.delete(&path);
            hub.world.store.heal();
            has_died |= died();
            let is_deleted = hub.admin.get(&path).status == 404;
            let count = || named(&hub).iter().filter(|host| **host == name).count();
            if is_deleted && is_made_again {
                hub.admin.add_host(&name);
                assert_eq!(count(), 0, "write {nth}");
                hush(&hub, &name);
            }
            hub.world.advance(100);
            hub.world.sweep();
            assert_eq!(count(), if is_deleted && !is_made_again { 0 } else { 2 }, "write {nth}");
        }
        if !has_died {
            break;
        }
    }
    assert_eq!(hub.world.keys("pending/"), NOTHING);
}

#[test]
fn the_upgrade_ends_what_was_left_by_hosts_that_an_earlier_version_deleted() {
    let hub = TestHub::default();
    let lists = ["settings.json", "alerts/silences.json"];
    for name in ["gone", "again", "stays"] {
        hub.admin.add_host(name);
        hush(&hub, name);
    }
    let stored = lists.map(|key| hub.world.place.read(key));
    hub.world.advance(60);
    ["gone", "again"].iter().for_each(|name| drop(hub.admin.delete(&format!("/hosts/{name}")).expect(204)));
    hub.admin.add_host("again");
    lists.into_iter().zip(stored).for_each(|(key, bytes)| hub.world.place.overwrite(key, bytes));
    assert_eq!(named(&hub).len(), 6);
    hub.world.sweep();
    assert_eq!(named(&hub), ["stays", "stays"]);
}

#[test]
fn a_customers_rules_hold_for_its_hosts_alone_and_end_with_it() {
    let hub = TestHub::watching();
    hub.release("1.0.0", b"binary", "ann");
    ["acme", "zenith"].iter().for_each(|id| hub.admin.add_customer(id));
    let [web, other] = ["acme", "zenith"].map(|id| hub.host_with(json!({"name": "web", "customer": id})));
    let [acme, zenith] =
        ["acme", "zenith"].map(|id| hub.admin.make("/tokens", json!({"name": id, "customers": [id]})).client);
    let fleets = hub.alert_rule(json!({"kind": "disk_space", "warning": 80}));
    let own = acme.post("/alert-rules", json!({"kind": "disk_space", "warning": 50})).expect(201);
    assert_eq!(own["customer"], "acme");
    assert_eq!(hub.report(1, &other, &disk(60)), NOTHING);
    assert_eq!(hub.report(1, &web, &disk(60)), ["raised disk_space acme~web /"]);

    assert!(!zenith.get("/alert-rules").text.contains("acme"));
    for rule in [&own, &fleets] {
        zenith.delete(&format!("/alert-rules/{}", cairn_tests::id(rule))).refused(404, "not_found");
    }
    for (field, whom) in [("customer", "acme"), ("host", "acme~web"), ("host", "acme~wbe"), ("customer", "acm")] {
        let refusal = zenith.post("/alert-rules", json!({"kind": "cpu", field: whom})).refused(404, "not_found");
        assert_eq!(refusal, format!("there is no such {field}"));
    }
    acme.post("/alert-rules", json!({"kind": "token_expiring"})).refused(400, "invalid_request");
    assert_eq!(acme.column("/audit?action=alert_rule", "action"), ["alert_rule.set"]);

    acme.post("/silences", json!({"minutes": 60})).expect(201);
    acme.post("/version-targets", json!({"version": "1.0.0", "customer": "acme"})).expect(201);
    hub.admin.delete("/hosts/acme~web").expect(204);
    assert_eq!(named(&hub), ["acme"; 3]);
    hub.admin.delete("/customers/acme").expect(204);
    assert_eq!(named(&hub), NOTHING);
}
