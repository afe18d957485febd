//! Creating, rotating and deleting hosts.

use std::sync::atomic::{AtomicBool, Ordering};

use cairn_tests::{
    Op, TestHub, World,
    samples::{batch, steps},
};
use serde_json::{Value, json};

#[test]
fn names_follow_the_rule_and_are_unique_without_regard_to_case() {
    let TestHub { world: _world, admin, .. } = TestHub::default();
    for name in ["Web-1", "a", ".hidden", "a..b", "con", "_", &"x".repeat(64)] {
        let host = admin.post("/hosts", json!({"name": name})).expect(201);
        assert_eq!([&host["id"], &host["name"], &host["status"]], [name, name, "new"]);
        assert_eq!(admin.as_holder_of(&host).post("/host-report", json!({})).expect(200)["host"], name);
    }
    for name in ["", ".", "..", "...", "a b", "a/b", "a~b", "é", "a\n", &"x".repeat(65)] {
        assert!(
            admin.post("/hosts", json!({"name": name})).refused(400, "invalid_request").contains("1 to 64"),
            "{name}"
        );
    }
    admin.post("/hosts", json!({"name": "WEB-1"})).refused(409, "already_exists");
    assert_eq!(admin.get("/hosts/wEb-1").expect(200)["name"], "Web-1");

    admin.post("/customers", json!({"name": "Acme"})).expect(201);
    assert_eq!(admin.post("/hosts", json!({"name": "Web-1", "customer": "acme"})).expect(201)["id"], "acme~Web-1");
}

#[test]
fn of_racing_creates_one_wins() {
    let TestHub { world: _world, admin, .. } = TestHub::default();
    let mut statuses: Vec<u16> = std::thread::scope(|scope| {
        let racers = [(); 6].map(|()| scope.spawn(|| admin.post("/hosts", json!({"name": "web"})).status));
        racers.map(|racer| racer.join().unwrap()).into()
    });
    statuses.sort_unstable();
    assert_eq!(statuses, [201, 409, 409, 409, 409, 409]);
}

#[test]
fn the_list_pages_and_shows_tags_and_never_a_token() {
    let TestHub { world: _world, admin, .. } = TestHub::default();
    ["c", "a", "d", "b"].into_iter().for_each(|name| drop(admin.add_host(name)));
    admin.delete("/hosts/b").expect(204);
    admin.patch("/hosts/c", json!({"tags": ["site:x", "edge", "edge"]})).expect(200);

    let first = admin.get("/hosts?limit=2").expect(200);
    assert_eq!(json!([first["items"][0]["id"], first["items"][1]["tags"]]), json!(["a", ["edge", "site:x"]]));
    let second = admin.get(&format!("/hosts?limit=2&cursor={}", first["next"].as_str().unwrap())).expect(200);
    assert_eq!(json!([second["items"][0]["id"], second["items"][1], second["next"]]), json!(["d", null, null]));
    assert!(!format!("{first}{}", admin.get("/hosts/a").text).contains("crn_"));
}

#[test]
fn status_follows_the_hubs_clock_and_the_token_never_expires() {
    let TestHub { world, admin, .. } = TestHub::default();
    let host = admin.with_token(&admin.add_host("web"));
    host.post("/host-report", json!({})).expect(200);
    let after = |seconds| {
        world.advance(seconds);
        admin.get("/hosts/web").expect(200)["status"].clone()
    };
    assert_eq!([after(1829), after(1), after(1829), after(1)], ["up", "stale", "stale", "down"]);
    world.advance(20 * 365 * 86_400);
    host.post("/host-report", json!({})).expect(200);
}

#[test]
fn rotating_fails_the_old_token_at_once_on_every_instance_and_keeps_history() {
    let world = World::default();
    let (admin, twin) = (world.admin(), world.twin());
    let old = twin.guest.with_token(&admin.add_host("web"));
    old.post("/host-report", batch("r", world.now(), [(1, world.now())])).expect(200);

    let new = old.as_holder_of(&admin.post("/hosts/web/rotate", json!({})).expect(200));
    old.post("/host-report", json!({})).refused(401, "token_revoked");
    new.post("/host-report", json!({})).expect(200);
    assert_eq!(steps(&admin, "web", "step=1"), [(world.now(), 1, 1.0)]);
}

#[test]
fn a_namesake_inherits_history_and_nothing_else() {
    let TestHub { world, admin, .. } = TestHub::default();
    let old = admin.as_holder_of(&admin.post("/hosts", json!({"name": "web", "tags": ["old"]})).expect(201));
    old.post("/host-report", batch("r", world.now(), [(1, world.now().plus_seconds(-3000)), (2, world.now())]))
        .expect(200);
    admin.delete("/hosts/web").expect(204);
    old.post("/host-report", json!({})).refused(401, "token_revoked");
    assert!(admin.items("/hosts").is_empty());
    for gone in [admin.get("/hosts/web"), admin.get("/hosts/web/metrics"), admin.delete("/hosts/web")] {
        gone.refused(404, "not_found");
    }

    admin.post("/customers", json!({"name": "acme"})).expect(201);
    admin.post("/hosts", json!({"name": "web", "customer": "acme"})).expect(201);
    assert!(steps(&admin, "acme~web", "step=1").is_empty());
    admin.add_host("WEB");
    assert_eq!(steps(&admin, "web", "step=1").len(), 2);
    let host = admin.get("/hosts/web").expect(200);
    assert_eq!(
        json!([host["status"], host["last_seen_at"], host["report"], host["tags"]]),
        json!(["new", null, null, []])
    );
    old.post("/host-report", json!({})).refused(401, "token_revoked");
}

/// Sends a report that is held just before its write while `meanwhile` runs on another instance.
fn report_in_flight(meanwhile: fn(&cairn_tests::Client)) -> (World, Vec<Value>) {
    let TestHub { world, admin, .. } = TestHub::default();
    let host = admin.with_token(&admin.add_host("web"));
    let twin = world.twin();
    let (elsewhere, done) = (admin.at(&twin.url), AtomicBool::new(false));
    world.store.on_request(move |op, _| {
        if op == Op::Put && !done.swap(true, Ordering::SeqCst) {
            meanwhile(&elsewhere);
        }
        None
    });
    host.post("/host-report", json!({"uptime_seconds": 1})).expect(200);
    world.sweep();
    let fleet = admin.items("/hosts");
    (world, fleet)
}

#[test]
fn a_report_in_flight_cannot_bring_a_deleted_host_back() {
    let (_, fleet) = report_in_flight(|admin| drop(admin.delete("/hosts/web").expect(204)));
    assert_eq!(fleet, [] as [Value; 0]);
}

#[test]
fn a_report_in_flight_cannot_speak_for_a_namesake() {
    let (world, fleet) = report_in_flight(|admin| {
        admin.delete("/hosts/web").expect(204);
        admin.with_token(&admin.add_host("web")).post("/host-report", json!({"uptime_seconds": 2})).expect(200);
    });
    assert_eq!(fleet[0]["status"], "up");
    assert_eq!(world.admin().get("/hosts/web").expect(200)["report"]["uptime_seconds"], 2);
}
