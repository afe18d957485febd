//! From what guests report to what Cloudflare blocks.

use cairn_tests::Counts;
use serde_json::json;

use super::{ACME, EVERYONE, Geo, ZONE, allow};

#[test]
fn a_rule_covers_its_customers_domain_alone_and_leaves_other_rules_as_they_are() {
    let geo = Geo::new();
    let lookalike = json!({"ref": "cairn_geo_of_another_hub", "description": format!("Cairn: countries allowed for {ACME}"),
        "expression": "ip.src eq 192.0.2.1", "action": "skip", "action_parameters": {"ruleset": "current"}});
    geo.cloudflare.account().add_rule(ZONE, lookalike);
    geo.cloudflare.account().add_rule(ZONE, json!({"expression": "true", "action": "log", "description": null}));
    let foreign = geo.cloudflare.rules(ZONE);
    let (acme, other) = (geo.site("acme", "Acme.example.com"), geo.site("other", "notacme.example.com"));
    allow(&acme, "app", &["hu", "AT"]);
    allow(&other, "app", &["DE"]);
    geo.hub.world.sweep();
    for (host, countries) in [
        (ACME, "AT HU"),
        ("a.b.ACME.example.com", "AT HU"),
        ("acme.example.com:8443", "AT HU"),
        ("www.notacme.example.com", "DE"),
        ("acme.example.com.example.com", EVERYONE),
        (ZONE, EVERYONE),
    ] {
        assert_eq!(geo.cloudflare.lets_in(host), countries, "{host}");
    }
    let rule = geo.rule("acme");
    assert_eq!(
        json!([rule["status"], rule["zone"], rule["applied_countries"]]),
        json!(["enforced", ZONE, ["AT", "HU"]])
    );

    let ids = || geo.cloudflare.rules(ZONE).iter().map(|rule| rule["id"].clone()).collect::<Vec<_>>();
    let before = ids();
    allow(&acme, "app", &["US"]);
    assert_eq!((geo.next(ACME), ids()), ("US".into(), before));
    geo.hub.admin.post("/geo/hold", json!({})).expect(200);
    assert_eq!(geo.cloudflare.rules(ZONE), foreign);
}

#[test]
fn guests_allow_together_and_no_list_ever_blocks_everyone() {
    let (geo, acme) = Geo::settled();
    acme.guest("app").post("/report", json!({})).expect(200);
    acme.guest("shop").post("/report", json!({})).expect(200);
    assert_eq!(geo.next(ACME), "HU");
    allow(&acme, "shop", &["DE"]);
    assert_eq!(geo.next(ACME), "DE HU");
    allow(&acme, "shop", &[]);
    assert_eq!(geo.next(ACME), EVERYONE);
    assert_eq!((geo.cloudflare.rules(ZONE).len(), geo.rule("acme")["status"].take()), (0, json!("open")));
    allow(&acme, "shop", &["AT"]);
    assert_eq!(geo.next(ACME), "AT HU");

    acme.guest("shop").post("/report", json!({"allowed_countries": ["US\"} or true"]})).expect(400);
    allow(&acme, "shop", &["UK", "US"]);
    assert_eq!(geo.next(ACME), "AT HU");
    geo.assert_failing("acme", "acme~box.shop is not used, as ISO 3166-1 has no country UK");
    allow(&acme, "shop", &["GB", "US"]);
    assert_eq!((geo.next(ACME), geo.rule("acme")["status"].take()), ("HU US".into(), json!("enforced")));
}

#[test]
fn a_rule_outlasts_silence_and_blocking_but_not_its_guest_host_or_customer() {
    let (geo, mut acme) = Geo::settled();
    allow(&acme, "shop", &["DE"]);
    geo.hub.admin.post("/customers/acme/block", json!({})).expect(200);
    geo.hub.world.advance(86_400);
    geo.hub.wait(6);
    assert_eq!(geo.cloudflare.lets_in(ACME), "DE HU");
    geo.hub.admin.post("/customers/acme/unblock", json!({})).expect(200);
    acme.guests.pop();
    acme.report();
    assert_eq!(geo.next(ACME), "HU");
    geo.hub.wait(5);
    geo.hub.admin.delete("/hosts/acme~box").expect(204);
    assert_eq!(geo.next(ACME), EVERYONE);
    geo.hub.wait(5);
    geo.hub.admin.post("/customers/acme/geo/hold", json!({})).expect(200);
    geo.hub.wait(5);
    geo.hub.admin.delete("/customers/acme").expect(204);
    geo.hub.wait(1);
    assert_eq!(geo.hub.admin.items("/geo/rules").len(), 0);
    let dump = cairn_tests::leaks::dump(&*geo.hub.world.store);
    assert!(!dump.lines().find(|line| line.starts_with("geo.json ")).unwrap().contains("acme"));
}

#[test]
fn the_nearest_active_zone_is_found_on_any_page_and_the_rule_follows_it() {
    let geo = Geo::new();
    (0..120).for_each(|n| geo.cloudflare.account().add_zone(&format!("z{n}.example")).status = "active");
    geo.cloudflare.account().add_zone("far.example");
    geo.cloudflare.account().add_zone("shop.far.example").status = "pending";
    allow(&geo.site("far", "shop.far.example"), "app", &["HU"]);
    allow(&geo.site("lost", "lost.example"), "app", &["HU"]);
    assert_eq!((geo.next("shop.far.example"), geo.cloudflare.rules("far.example").len()), ("HU".into(), 1));
    geo.assert_failing("lost", "no active Cloudflare zone for lost.example");

    geo.cloudflare.account().zone("shop.far.example").status = "active";
    geo.hub.world.advance(3600);
    geo.hub.wait(2);
    assert_eq!((geo.next("shop.far.example"), geo.cloudflare.rules("far.example").len()), ("HU".into(), 0));

    geo.hub.admin.put("/customers/far/geo", json!({"domain": "z119.example"})).expect(200);
    geo.hub.admin.delete("/customers/lost/geo").expect(204);
    assert_eq!((geo.next("z119.example"), geo.cloudflare.lets_in("shop.far.example")), ("HU".into(), EVERYONE.into()));
    geo.hub.wait(1);
    assert_eq!(geo.hub.admin.column("/geo/rules", "domain"), ["z119.example"]);
}

#[test]
fn drift_is_repaired_each_hour_and_costs_nothing_in_between() {
    let (geo, acme) = Geo::settled();
    let calls = geo.cloudflare.calls(|| {
        assert_eq!(geo.hub.world.store.count(|| geo.hub.wait(1)), Counts { get: 7, put: 1, list: 3, delete: 0 });
        for countries in [["HU"], ["DE"], ["HU"]] {
            assert_eq!(geo.hub.world.store.count(|| allow(&acme, "app", &countries)), Counts::of(2, 1));
        }
        assert_eq!(geo.hub.world.store.count(|| geo.hub.wait(1)), Counts { get: 8, put: 2, list: 3, delete: 0 });
    });
    assert_eq!(calls, [""; 0]);

    let sound = geo.cloudflare.rules(ZONE).remove(0);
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
        geo.cloudflare.account().zone(ZONE).rules = Some(drifted);
        geo.hub.world.set_time(geo.hub.world.now().floor(3600).plus_seconds(3600));
        let mut calls = geo.cloudflare.calls(|| geo.hub.wait(2));
        calls.retain(|method| method != "GET");
        assert_eq!(calls, writes);
        assert_eq!((geo.cloudflare.lets_in(ACME), geo.cloudflare.rules(ZONE).len()), ("HU".into(), 1));
        geo.hub.wait(6);
    }
    assert_eq!(geo.hub.world.keys("pending/"), [""; 0]);
}
