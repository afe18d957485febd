//! What a guest reports, and what can be read back of it.

use cairn_tests::{Client, Counts, PASSWORD, PlayedHost, TestHub, World};
use serde_json::{Value, json};

fn one_guest() -> (World, Client, Client) {
    let TestHub { world, admin, .. } = TestHub::default();
    let guest = PlayedHost::unmanaged(&admin, "default", "box").make("app");
    (world, admin, guest)
}

fn shown(admin: &Client) -> Value {
    admin.get("/guests/box.app").expect(200)
}

#[test]
fn a_part_that_is_left_out_stays_and_an_empty_one_does_not() {
    let (world, admin, guest) = one_guest();
    guest.guest_heartbeat().expect(200);
    let parts = || {
        let it = shown(&admin);
        json!([it["controller_version"], it["cpu"], it["app_count"], it["allowed_countries"]])
    };
    assert_eq!(parts(), json!([null, null, null, null]));
    let app = json!({"name": "mail", "version": "2", "state": "running", "cpu_pct": 1.5, "memory_bytes": 9, "metrics": {"queued": 3.0}});
    let memory = json!({"total_bytes": 400, "used_bytes": 100});
    let full = json!({"controller_version": "1.2", "cpu": {"used_pct": 10}, "memory": memory, "apps": [app], "allowed_countries": ["hu", " AT", "HU"]});
    guest.post("/report", full).expect(200);
    guest.guest_heartbeat().expect(200);
    assert_eq!(parts(), json!(["1.2", {"used_pct": 10.0}, 1, ["AT", "HU"]]));
    assert_eq!(shown(&admin)["apps"][0], app);
    guest.post("/report", json!({"cpu": {"used_pct": 30}, "apps": [], "allowed_countries": []})).expect(200);
    assert_eq!(parts(), json!(["1.2", {"used_pct": 30.0}, 0, []]));

    let series = || admin.get("/guests/box.app/metrics").expect(200)["series"].take();
    assert_eq!(series()["cpu.used_pct"], json!({"min": [10.0], "mean": [20.0], "max": [30.0]}));
    assert_eq!(series()["memory.used_pct"]["mean"], json!([25.0]));
    world.advance(86_400);
    guest.guest_heartbeat().expect(200);
    assert_eq!(series(), json!({}));
}

#[test]
fn a_bad_report_is_refused_by_name_and_changes_nothing() {
    let (_world, admin, guest) = one_guest();
    let many: Vec<_> = (0..257).map(|n| json!({"name": format!("a{n}"), "message": "m"})).collect();
    let metrics: serde_json::Map<_, _> = (0..33).map(|n| (format!("m{n}"), json!(1))).collect();
    for (report, status, cause) in [
        (json!({"cpu": {"used_pct": 250}}), 400, "from 0 to 100"),
        (json!({"allowed_countries": ["HU", "Austria"]}), 400, "Austria"),
        (json!({"apps": [{"name": " "}]}), 400, "needs a name"),
        (json!({"apps": [{"name": "a"}, {"name": "a"}]}), 400, "two are named"),
        (json!({"apps": [{"name": "a", "metrics": {"m": 1e31}}]}), 400, "1e30"),
        (json!({"issues": [{"app": "a"}]}), 400, "message"),
        (json!({"apps": [{"name": "a", "metrics": metrics}]}), 413, "33 metrics"),
        (json!({"apps": many}), 413, "257 apps"),
        (json!({"issues": many}), 413, "257 issues"),
    ] {
        let reply = guest.post("/report", report);
        assert!(reply.status == status && reply.text.contains(cause), "{cause}: {}", reply.text);
    }
    assert_eq!(shown(&admin)["status"], "new");
}

#[test]
fn issues_are_grouped_counted_once_bounded_and_forgotten() {
    let (world, _, guest) = one_guest();
    let send =
        |batch: &str, issues: Value| guest.post("/report", json!({"batch_id": batch, "issues": issues})).expect(200);
    let issues = || shown(&world.admin())["issues"].as_array().unwrap().clone();
    let first = json!([
        {"app": "mail", "message": "job 17 failed", "count": 3},
        {"app": "mail", "message": "job 18 failed", "level": "ERROR"},
        {"app": "web", "message": "job 19 failed\n", "count": 2},
    ]);
    let began = json!(world.now());
    send("a", first.clone());
    world.advance(60);
    send("b", json!([{"app": "mail", "message": "job 20 failed"}]));
    send("a", first);
    let found: Vec<_> =
        issues().iter().map(|it| json!([it["app"], it["message"], it["count"], it["first_seen_at"]])).collect();
    assert_eq!(found, [json!(["mail", "job 20 failed", 5, began]), json!(["web", "job 19 failed", 2, began])]);

    world.advance(60);
    let distinct =
        (1..=256).map(|n| json!({"message": format!("{} {}", "x".repeat(n), "é".repeat(600)), "count": u64::MAX}));
    send("c", distinct.collect());
    let kept = issues();
    assert_eq!((kept.len(), kept[0]["message"].as_str().unwrap().chars().count()), (100, 500));
    world.advance(30 * 86_400);
    assert_eq!(issues().len(), 0);
}

#[test]
fn reports_and_sweeps_keep_to_their_budgets_and_a_flood_is_slowed() {
    let TestHub { world, admin, .. } = TestHub::default();
    let mut host = PlayedHost::unmanaged(&admin, "default", "box");
    let guest = host.make("app");
    let report = || guest.post("/report", json!({"apps": [{"name": "a"}], "issues": [{"message": "m"}]})).expect(200);
    report();
    assert_eq!([world.store.count(report), world.store.count(|| host.report())], [Counts::of(2, 1); 2]);

    (0..2).for_each(|_| world.sweep());
    let idle = world.store.count(|| world.sweep());
    world.advance(1);
    report();
    assert_eq!(world.store.count(|| world.sweep()), Counts { get: idle.get + 1, put: idle.put + 1, ..idle });

    admin.patch("/settings", json!({"max_reports_per_minute": 6})).expect(200);
    world.advance(120);
    assert!((0..7).map(|_| guest.guest_heartbeat().status).eq([200, 200, 200, 200, 200, 200, 429]));
}

#[test]
fn the_fleets_guests_apps_and_issues_are_listed_within_the_callers_reach() {
    let TestHub { world, admin, .. } = TestHub::default();
    for (customer, app) in [("acme", "web"), ("zenith", "crm")] {
        admin.add_customer(customer);
        let issues = json!([{"app": "mail", "message": format!("{customer} is full")}, {"message": "slow"}]);
        let report = json!({"apps": [{"name": "mail", "version": customer}, {"name": app}], "issues": issues});
        world.advance(1);
        PlayedHost::unmanaged(&admin, customer, "box").make("app").post("/report", report).expect(200);
    }
    world.sweep();
    assert_eq!(admin.column("/guests", "id"), ["acme~box.app", "zenith~box.app"]);
    assert_eq!(admin.column("/guests?app=crm", "id"), ["zenith~box.app"]);
    assert_eq!(admin.column("/apps", "name"), ["crm", "mail", "mail", "web"]);
    assert_eq!(admin.column("/apps?app=mail", "version"), ["acme", "zenith"]);
    assert_eq!(admin.items("/apps?app=mail&host=acme~box")[0]["issue_count"], 1);
    assert_eq!(admin.column("/issues?app=mail", "message"), ["zenith is full", "acme is full"]);
    let page = admin.get("/issues?limit=1").expect(200);
    let rest = format!("/issues?cursor={}", page["next"].as_str().unwrap());
    assert_eq!(admin.column(&rest, "guest"), ["acme~box.app"; 2]);

    admin
        .post("/users", json!({"username": "eva", "password": PASSWORD, "role": "viewer", "customers": ["acme"]}))
        .expect(201);
    let eva = world.guest.log_in("eva", PASSWORD);
    for list in ["/guests", "/apps", "/issues"] {
        let text = eva.get(list).text;
        assert!(text.contains("acme") && !text.contains("zenith"), "{text}");
    }
    for path in ["/guests/zenith~box.app", "/guests/zenith~box.app/metrics"] {
        assert_eq!(eva.get(path).text, eva.get("/guests/acme~box.none").text);
    }
}
