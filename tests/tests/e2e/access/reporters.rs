//! Whom a report token may speak for, and how often.

use cairn_core::platform::access::tokens::registered;
use cairn_tests::{TestHub, World, block_on};
use serde_json::{Value, json};

use super::report_as;

#[test]
fn a_hosts_token_speaks_for_that_host_alone() {
    let TestHub { world: _world, admin, .. } = TestHub::default();
    let (web, db) = (admin.add_host_of("default", "web"), admin.add_host_of("default", "db"));
    assert_eq!(report_as(&web.client, "db").expect(200)["host"], "web");
    assert_eq!(web.client.get("/poll?host=db").expect(200)["host"], "web");
    admin.with_token(&web.token().replacen("_web_", "_db_", 1)).heartbeat().refused(401, "invalid_token");
    assert_eq!(admin.get(&db.path).expect(200)["status"], "new");
}

#[test]
fn a_shared_token_reports_only_for_the_hosts_that_it_registered() {
    let TestHub { world: _world, admin, .. } = TestHub::default();
    let [ours, theirs] = [(); 2].map(|()| admin.add_token(&["host-agent:report"]));
    let own = admin.add_host_of("default", "own");
    assert!(ours.client.heartbeat().refused(400, "invalid_request").contains("`host`"));
    ours.client.get("/poll?host=web").refused(404, "not_found");
    for name in ["web", "WEB"] {
        assert_eq!(report_as(&ours.client, name).expect(200)["host"], "web");
    }
    assert_eq!(admin.items("/audit?action=host.create&target=web")[0]["actor"]["id"], ours.reply["id"]);
    for name in ["web", "own", "default~OWN"] {
        assert!(report_as(&theirs.client, name).refused(403, "insufficient_permissions").contains("it registered"));
        theirs.client.get(&format!("/poll?host={name}")).expect(403);
    }
    assert_eq!(admin.get(&own.path).expect(200)["status"], "new");

    let rotated = admin.as_holder_of(&admin.post(&format!("{}/rotate", ours.path), json!({})).expect(200));
    report_as(&rotated, "web").expect(200);
    admin.delete("/hosts/web").expect(204);
    report_as(&rotated, "web").refused(403, "host_deleted");
}

#[test]
fn a_host_leaves_the_shared_token_when_it_first_uses_its_own() {
    let TestHub { world: _world, admin, .. } = TestHub::default();
    let shared = admin.add_token(&["host-agent:report"]).client;
    report_as(&shared, "web").expect(200);
    let own = admin.as_holder_of(&admin.post("/hosts/web/rotate", json!({"mode": "staged"})).expect(200));
    report_as(&shared, "web").expect(200);
    own.heartbeat().expect(200);
    report_as(&shared, "web").refused(403, "insufficient_permissions");
}

#[test]
fn containers_are_kept_only_with_their_scope() {
    let TestHub { world: _world, admin, .. } = TestHub::default();
    let kept = |name: &str, scopes: &[&str]| {
        let report = json!({"host": name, "uptime_seconds": 5, "containers": []});
        admin.add_token(scopes).client.post("/host-report", report).expect(200);
        admin.get(&format!("/hosts/{name}")).expect(200)["report"].take()
    };
    assert_eq!(kept("both", &["host-agent:report", "docker:report"])["containers"], json!([]));
    let without = kept("one", &["host-agent:report"]);
    assert_eq!((&without["containers"], &without["uptime_seconds"]), (&Value::Null, &json!(5)));
    assert!(without.to_string().contains("docker:report"), "{without}");
}

#[test]
fn a_flooding_reporter_gets_429_on_every_instance_and_costs_no_write() {
    let world = World::default();
    let (admin, twin) = (world.admin(), world.twin());
    admin.patch("/settings", json!({"max_reports_per_minute": 4})).expect(200);
    let calm = admin.add_host_of("default", "calm").client;
    for flooder in [admin.add_host_of("default", "web").client, admin.add_token(&["host-agent:report"]).client] {
        for url in [&world.url, &twin.url].repeat(2) {
            report_as(&flooder.at(url), "shared").expect(200);
        }
        let refused = report_as(&flooder.at(&twin.url), "shared");
        refused.refused(429, "rate_limited");
        assert_eq!(refused.header("retry-after"), "15");
        assert_eq!(world.store.count(|| report_as(&flooder, "shared").expect(429)).put, 0);
        calm.heartbeat().expect(200);
        world.advance(15);
        report_as(&flooder, "shared").expect(200);
    }
}

#[test]
fn a_host_cannot_fill_the_audit_log_by_rotating_its_token() {
    let world = World::default();
    let web = world.admin().add_host_of("default", "web").client;
    let rotate = || web.post("/self/rotate", json!({}));
    (0..30).for_each(|_| drop(rotate().expect(200)));
    assert_eq!(world.store.count(|| rotate().refused(429, "rate_limited")).put, 0);
    web.heartbeat().expect(200);
    world.advance(20);
    rotate().expect(200);
}

#[test]
fn a_shared_token_registers_a_thousand_hosts_unless_its_limit_is_set() {
    let TestHub { world, admin, .. } = TestHub::default();
    let [shared, other] = [(); 2].map(|()| admin.add_token(&["host-agent:report"]));
    assert_eq!(shared.reply["max_hosts"], 1000);
    let (id, claim) = (shared.reply["id"].as_str().unwrap().parse().unwrap(), registered::claim);
    (0..999).for_each(|n| block_on(claim(&world.hub, &id, &format!("earlier-{n}").parse().unwrap())).unwrap());
    let register = |name| report_as(&shared.client, name);
    register("nobody~web").refused(404, "not_found");
    register("last").expect(200);
    assert!(register("over").refused(403, "limit_exceeded").contains("1000 hosts"));
    assert_eq!(world.store.count(|| register("over").expect(403)).put, 0);
    register("last").expect(200);
    report_as(&other.client, "others").expect(200);

    admin.delete("/hosts/last").expect(204);
    register("last").refused(403, "host_deleted");
    register("over").expect(200);
    admin.patch(&shared.path, json!({"max_hosts": 1001})).expect(200);
    assert_eq!(["more", "too-many"].map(|name| register(name).status), [200, 403]);
}

#[test]
fn names_that_race_on_two_instances_do_not_pass_the_limit() {
    let world = World::default();
    let (admin, twin) = (world.admin(), world.twin());
    let shared = admin.make("/tokens", json!({"name": "shared", "max_hosts": 3})).client;
    std::thread::scope(|scope| {
        for (number, url) in [&world.url, &twin.url].repeat(4).into_iter().enumerate() {
            let shared = shared.at(url);
            scope.spawn(move || report_as(&shared, &format!("web-{number}")));
        }
    });
    assert_eq!(world.keys("hosts/").len(), 3);
}
