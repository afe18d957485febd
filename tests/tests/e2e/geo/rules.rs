//! From what guests report to what Cloudflare blocks.

use cairn_tests::Counts;
use serde_json::json;

use super::rig::{ACME, EVERYONE, Rig, ZONE};

#[test]
fn a_rule_covers_its_customers_domain_alone_and_leaves_other_rules_as_they_are() {
    let rig = Rig::new();
    let lookalike = json!({"ref": "cairn_geo_of_another_hub", "description": format!("Cairn: countries allowed for {ACME}"),
        "expression": "ip.src eq 192.0.2.1", "action": "skip", "action_parameters": {"ruleset": "current"}});
    rig.cloudflare.account().add_rule(ZONE, lookalike);
    rig.cloudflare.account().add_rule(ZONE, json!({"expression": "true", "action": "log", "description": null}));
    let foreign = rig.cloudflare.rules(ZONE);
    let (acme, other) = (rig.site("acme", "Acme.example.com"), rig.site("other", "notacme.example.com"));
    acme.allow("app", &["hu", "AT"]);
    other.allow("app", &["DE"]);
    rig.world.sweep();
    for (host, countries) in [
        (ACME, "AT HU"),
        ("a.b.ACME.example.com", "AT HU"),
        ("acme.example.com:8443", "AT HU"),
        ("www.notacme.example.com", "DE"),
        ("acme.example.com.example.com", EVERYONE),
        (ZONE, EVERYONE),
    ] {
        assert_eq!(rig.cloudflare.lets_in(host), countries, "{host}");
    }
    let rule = rig.rule("acme");
    assert_eq!(
        json!([rule["status"], rule["zone"], rule["applied_countries"]]),
        json!(["enforced", ZONE, ["AT", "HU"]])
    );

    let ids = || rig.cloudflare.rules(ZONE).iter().map(|rule| rule["id"].clone()).collect::<Vec<_>>();
    let before = ids();
    acme.allow("app", &["US"]);
    assert_eq!((rig.next(ACME), ids()), ("US".into(), before));
    rig.admin.post("/geo/hold", json!({})).expect(200);
    assert_eq!(rig.cloudflare.rules(ZONE), foreign);
}

#[test]
fn guests_allow_together_and_no_list_ever_blocks_everyone() {
    let (rig, acme) = Rig::settled();
    acme.guest("app").post("/report", json!({})).expect(200);
    acme.guest("shop").post("/report", json!({})).expect(200);
    assert_eq!(rig.next(ACME), "HU");
    acme.allow("shop", &["DE"]);
    assert_eq!(rig.next(ACME), "DE HU");
    acme.allow("shop", &[]);
    assert_eq!(rig.next(ACME), EVERYONE);
    assert_eq!((rig.cloudflare.rules(ZONE).len(), rig.rule("acme")["status"].take()), (0, json!("open")));
    acme.allow("shop", &["AT"]);
    assert_eq!(rig.next(ACME), "AT HU");

    acme.guest("shop").post("/report", json!({"allowed_countries": ["US\"} or true"]})).expect(400);
    acme.allow("shop", &["UK", "US"]);
    assert_eq!(rig.next(ACME), "AT HU");
    rig.assert_failing("acme", "acme~box.shop is not used, as ISO 3166-1 has no country UK");
    acme.allow("shop", &["GB", "US"]);
    assert_eq!((rig.next(ACME), rig.rule("acme")["status"].take()), ("HU US".into(), json!("enforced")));
}

#[test]
fn a_rule_outlasts_silence_and_blocking_but_not_its_guest_host_or_customer() {
    let (rig, acme) = Rig::settled();
    acme.allow("shop", &["DE"]);
    rig.admin.post("/customers/acme/block", json!({})).expect(200);
    rig.world.advance(86_400);
    rig.wait(6);
    assert_eq!(rig.cloudflare.lets_in(ACME), "DE HU");
    rig.admin.post("/customers/acme/unblock", json!({})).expect(200);
    acme.run(&["app"]);
    assert_eq!(rig.next(ACME), "HU");
    rig.wait(5);
    rig.admin.delete("/hosts/acme~box").expect(204);
    assert_eq!(rig.next(ACME), EVERYONE);
    rig.wait(5);
    rig.admin.post("/customers/acme/geo/hold", json!({})).expect(200);
    rig.wait(5);
    rig.admin.delete("/customers/acme").expect(204);
    rig.wait(1);
    assert_eq!(rig.admin.items("/geo/rules").len(), 0);
    let dump = cairn_tests::leaks::dump(&*rig.world.store);
    assert!(!dump.lines().find(|line| line.starts_with("geo.json ")).unwrap().contains("acme"));
}

#[test]
fn the_nearest_active_zone_is_found_on_any_page_and_the_rule_follows_it() {
    let rig = Rig::new();
    (0..120).for_each(|n| rig.cloudflare.account().add_zone(&format!("z{n}.example")).status = "active");
    rig.cloudflare.account().add_zone("far.example");
    rig.cloudflare.account().add_zone("shop.far.example").status = "pending";
    rig.site("far", "shop.far.example").allow("app", &["HU"]);
    rig.site("lost", "lost.example").allow("app", &["HU"]);
    assert_eq!((rig.next("shop.far.example"), rig.cloudflare.rules("far.example").len()), ("HU".into(), 1));
    rig.assert_failing("lost", "no active Cloudflare zone for lost.example");

    rig.cloudflare.account().zone("shop.far.example").status = "active";
    rig.world.advance(3600);
    rig.wait(2);
    assert_eq!((rig.next("shop.far.example"), rig.cloudflare.rules("far.example").len()), ("HU".into(), 0));

    rig.admin.put("/customers/far/geo", json!({"domain": "z119.example"})).expect(200);
    rig.admin.delete("/customers/lost/geo").expect(204);
    assert_eq!((rig.next("z119.example"), rig.cloudflare.lets_in("shop.far.example")), ("HU".into(), EVERYONE.into()));
    rig.wait(1);
    assert_eq!(rig.admin.column("/geo/rules", "domain"), ["z119.example"]);
}

#[test]
fn drift_is_repaired_each_hour_and_costs_nothing_in_between() {
    let (rig, acme) = Rig::settled();
    let calls = rig.cloudflare.calls(|| {
        assert_eq!(rig.world.store.count(|| rig.wait(1)), Counts { get: 7, put: 1, list: 3, delete: 0 });
        for countries in [["HU"], ["DE"], ["HU"]] {
            assert_eq!(rig.world.store.count(|| acme.allow("app", &countries)), Counts::of(2, 1));
        }
        assert_eq!(rig.world.store.count(|| rig.wait(1)), Counts { get: 8, put: 2, list: 3, delete: 0 });
    });
    assert_eq!(calls, [""; 0]);

    let sound = rig.cloudflare.rules(ZONE).remove(0);
    let with = |field: &str, value| {
        let mut rule = sound.clone();
        rule[field] = value;
        rule
    };
    let drifts = [
        (vec![sound.clone()], vec![]),
        (vec![with("enabled", json!(false))], vec!["PATCH"]),
        (vec![with("action", json!("log"))], vec!["PATCH"]),
        (vec![with("expression", json!("true")), with("id", json!("ab".repeat(16)))], vec!["DELETE", "PATCH"]),
        (vec![], vec!["POST"]),
    ];
    for (drifted, writes) in drifts {
        rig.cloudflare.account().zone(ZONE).rules = Some(drifted);
        rig.world.set_time(rig.world.now().floor(3600).plus_seconds(3600));
        let mut calls = rig.cloudflare.calls(|| rig.wait(2));
        calls.retain(|method| method != "GET");
        assert_eq!(calls, writes);
        assert_eq!((rig.cloudflare.lets_in(ACME), rig.cloudflare.rules(ZONE).len()), ("HU".into(), 1));
        rig.wait(6);
    }
    assert_eq!(rig.world.keys("pending/"), [""; 0]);
}
