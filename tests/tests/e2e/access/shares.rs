//! Nothing that one customer does uses up or blocks what another needs.

use cairn_tests::{Client, DAY, TestHub, World, events::report_units};
use serde_json::{Value, json};

/// The operators of `acme` and of `zenith`.
fn two_customers(admin: &Client) -> [Client; 2] {
    ["acme", "zenith"].map(|id| {
        admin.add_customer(id);
        admin.make("/tokens", json!({"name": id, "customers": [id]})).client
    })
}

/// Repeats the first item of a stored list, which is quicker than asking for each.
fn fill(world: &World, key: &str, list: &str, count: usize) {
    world.rewrite(key, |text| {
        let mut record: Value = serde_json::from_str(text).unwrap();
        record["data"][list] = json!(vec![&record["data"][list][0]; count]);
        record.to_string()
    });
}

#[test]
fn a_customer_that_is_full_of_silences_stops_neither_another_nor_the_admin() {
    for (note, count, limit) in [(String::new(), 999, "1,000 silences"), ("🌙".repeat(1000), 246, "1 MiB")] {
        let TestHub { world, admin, .. } = TestHub::default();
        let [acme, zenith] = two_customers(&admin);
        let silence = json!({"minutes": 5, "note": note});
        acme.post("/silences", silence.clone()).expect(201);
        fill(&world, "alerts/silences.json", "items", count);
        let refusal = (0..3).map(|_| acme.post("/silences", silence.clone())).find(|reply| reply.status != 201);
        assert!(refusal.unwrap().refused(409, "limit_exceeded").contains(limit));
        zenith.post("/silences", silence.clone()).expect(201);
        admin.post("/silences", silence).expect(201);
        admin.post("/silences", json!({"minutes": 5, "customer": "acme"})).expect(201);
    }
}

#[test]
fn nor_does_one_that_is_full_of_version_targets() {
    let hub = TestHub::for_agents();
    hub.release("1.0.0", b"binary", "ann");
    let [acme, zenith] = two_customers(&hub.admin);
    let target = |by: &Client, whom: &str, id: &str| by.post("/version-targets", json!({"version": "1.0.0", whom: id}));
    target(&acme, "host", acme.add_host_of("acme", "web").reply["id"].as_str().unwrap()).expect(201);
    fill(&hub.world, "settings.json", "version_targets", 1000);
    assert!(target(&acme, "customer", "acme").refused(409, "limit_exceeded").contains("customer acme"));
    target(&zenith, "customer", "zenith").expect(201);
    target(&hub.admin, "tag", "db").expect(201);
    target(&hub.admin, "customer", "acme").expect(201);
}

#[test]
fn nor_does_one_that_is_full_of_alert_rules() {
    let hub = TestHub::default();
    let [acme, zenith] = two_customers(&hub.admin);
    acme.post("/alert-rules", json!({"kind": "cpu"})).expect(201);
    fill(&hub.world, "settings.json", "alert_rules", 1000);
    assert!(
        acme.post("/alert-rules", json!({"kind": "swap"})).refused(409, "limit_exceeded").contains("customer acme")
    );
    zenith.post("/alert-rules", json!({"kind": "swap"})).expect(201);
    hub.alert_rule(json!({"kind": "swap"}));
    hub.alert_rule(json!({"kind": "swap", "customer": "acme"}));
}

#[test]
fn one_customers_alerts_spend_only_its_own_rate_and_fill_no_others_pages() {
    let hub = TestHub::with_trigger();
    let [_, zenith] = two_customers(&hub.admin);
    let action = json!({"name": "fix", "alert_host": true, "customers": null});
    hub.event_rule(json!({"trigger_type": "core.alert.raised", "action": action, "max_per_minute": 2}));
    let (loud, quiet) = (hub.host_with_action("acme", "box", &[]), hub.host_with_action("zenith", "box", &[]));
    let units = ["a", "b", "c", "d"];
    for round in 1..=2 {
        hub.world.advance(60);
        report_units(&loud, &units[..2 * round]);
        report_units(&quiet, &units[..round]);
        hub.world.sweep();
    }
    assert_eq!(hub.executions(), [["acme~box waiting"; 4].as_slice(), &["zenith~box waiting"; 2]].concat());

    let first = zenith.get("/executions?limit=1").expect(200);
    assert_eq!(first["next"], first["items"][0]["id"]);
    assert_eq!(zenith.all_pages("/executions?limit=1").len(), 2);
    assert_eq!(hub.world.store.count(|| zenith.items("/executions")).get, 3, "its token, and its own two");
}

#[test]
fn a_domain_that_a_customer_gives_itself_blocks_no_others_geo_rule() {
    let TestHub { world: _world, admin, .. } = TestHub::default();
    let [acme, _] = two_customers(&admin);
    let turn_on = || admin.put("/customers/zenith/geo", json!({"domain": "zenith.example"}));
    let claim = json!({"domain": "www.zenith.example"});
    admin.patch("/customers/acme", claim.clone()).expect(200);
    acme.patch("/customers/acme", claim).expect(200);
    turn_on().refused(409, "domain_overlap");
    acme.patch("/customers/acme", json!({"domain": "shop.zenith.example"})).expect(200);
    turn_on().expect(200);
}

#[test]
fn a_list_of_enrolment_tokens_reads_no_other_customers() {
    let world = World::default();
    let [acme, zenith] = two_customers(&world.admin());
    for operator in [&acme, &acme, &acme, &zenith] {
        operator.make("/enrolment-tokens", json!({}));
    }
    assert_eq!(zenith.column("/enrolment-tokens", "customer"), ["zenith"]);
    assert_eq!(world.store.count(|| zenith.items("/enrolment-tokens")).get, 2, "its token, and its own one");
}

#[test]
fn a_silence_that_is_made_on_a_clock_which_is_ahead_deletes_no_other() {
    let world = World::default();
    let [acme, zenith] = two_customers(&world.admin());
    acme.post("/silences", json!({"minutes": 60})).expect(201);
    world.sweep();
    world.advance(700 * DAY);
    zenith.post("/silences", json!({"minutes": 60})).expect(201);
    world.advance(-700 * DAY);
    assert_eq!(acme.items("/silences").len(), 1);
}
