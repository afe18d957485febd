//! `POST /docker-report`, and the scope that guards containers in either kind of report.

use cairn_tests::{Client, TestHub};
use serde_json::{Value, json};

fn shared(admin: &Client, scopes: &[&str]) -> Client {
    admin.as_holder_of(&admin.post("/tokens", json!({"name": "script", "scopes": scopes})).expect(201))
}

fn report(admin: &Client) -> Value {
    admin.report_of("box")
}

fn series(admin: &Client) -> Vec<String> {
    admin.get("/hosts/box/metrics").expect(200)["series"].as_object().unwrap().keys().cloned().collect()
}

fn db(state: &str) -> Value {
    json!([{"name": "db", "state": state, "cpu_pct": 2.5}])
}

#[test]
fn containers_alone_register_a_host_keep_it_up_and_say_nothing_else() {
    let TestHub { world, admin, .. } = TestHub::default();
    let docker = shared(&admin, &["docker:report"]);
    assert!(docker.post("/docker-report", json!({})).refused(400, "invalid_request").contains("`host`"));
    let body =
        json!({"host": "box", "containers": db("running"), "cpu": {"used_pct": 9}, "problems": [{"part": "cpu"}]});
    assert_eq!(docker.post("/docker-report", body.clone()).expect(200)["host"], "box");
    world.advance(1);
    assert_eq!(admin.get("/hosts/box").expect(200)["status"], "up");
    assert_eq!(report(&admin), json!({"host": "box", "containers": db("running")}));
    assert_eq!(series(&admin), ["container.cpu_pct:db"]);
    shared(&admin, &["docker:report"]).post("/docker-report", body).refused(403, "insufficient_permissions");
    let excess = docker.post("/docker-report", json!({"host": "box", "containers": vec![json!({}); 2001]}));
    assert!(excess.status == 413 && excess.text.contains("2001 containers"), "{}", excess.text);
}

#[test]
fn neither_kind_of_report_wipes_the_other_until_it_is_old() {
    let TestHub { world, admin, .. } = TestHub::default();
    let host = admin.with_token(&admin.add_host("box"));
    let after = |seconds, path, body| {
        world.advance(seconds);
        host.post(path, body).expect(200);
        let report = report(&admin);
        let problems: Vec<_> = report["problems"].as_array().into_iter().flatten().map(|it| &it["message"]).collect();
        json!([report["uptime_seconds"], report["containers"][0]["state"], problems])
    };
    let (whole, alone) = ("/host-report", "/docker-report");
    let troubled = json!({"uptime_seconds": 1, "problems": [{"part": "cpu", "message": "a"}, {"part": "containers", "message": "b"}]});
    assert_eq!(after(0, whole, troubled.clone()), json!([1, null, ["a", "b"]]));
    assert_eq!(after(60, alone, json!({"containers": db("running")})), json!([1, "running", ["a"]]));
    assert_eq!(after(60, whole, troubled), json!([1, "running", ["a"]]));
    assert_eq!(after(60, alone, json!({})), json!([1, "running", ["a"]]));
    assert_eq!(after(60, alone, json!({"problems": [{"message": "c"}]})), json!([1, null, ["a", "c"]]));
    assert_eq!(after(60, alone, json!({"containers": db("exited")})), json!([1, "exited", ["a"]]));
    assert_eq!(after(900, whole, json!({"uptime_seconds": 2})), json!([2, "exited", []]));
    assert_eq!(after(1, whole, json!({"uptime_seconds": 3})), json!([3, null, []]));
    assert_eq!(after(900, alone, json!({"containers": db("running")})), json!([3, "running", []]));
    assert_eq!(after(1, alone, json!({"containers": db("running")})), json!([null, "running", []]));
    // An agent's own list replaces the other, and goes when the agent stops sending it.
    assert_eq!(after(1, whole, json!({"uptime_seconds": 4, "containers": db("paused")})), json!([4, "paused", []]));
    assert_eq!(after(1, whole, json!({"uptime_seconds": 5})), json!([5, null, []]));
}

#[test]
fn containers_reported_alone_raise_alerts() {
    let TestHub { world, admin, .. } = TestHub::default();
    let host = admin.with_token(&admin.add_host("box"));
    for state in ["running", "exited", "exited", "exited", "exited"] {
        host.post("/docker-report", json!({"containers": db(state)})).expect(200);
        world.advance(30);
        host.post("/host-report", json!({"uptime_seconds": 86_400})).expect(200);
        world.sweep();
        world.advance(30);
    }
    assert_eq!(admin.column("/alerts", "kind"), ["container_stopped"]);
}

#[test]
fn without_the_scope_their_series_are_dropped_and_the_sample_is_kept() {
    let TestHub { world, admin, .. } = TestHub::default();
    let host = shared(&admin, &["host-agent:report"]);
    host.post("/host-report", json!({"host": "box", "containers": db("running"), "load": {"one": 1}})).expect(200);
    let sample = json!({"seq": 1, "at": world.now(), "values": {"cpu.used_pct": 1, "container.cpu_pct:db": 1}});
    let delivery = json!({"run_id": "r", "batches": [{"run_id": "r", "samples": [sample]}]});
    let receipt = host.post("/host-report", json!({"host": "box", "delivery": delivery})).expect(200);
    assert_eq!(receipt["stored"][0]["ranges"], json!([[1, 1]]));
    world.advance(1);
    assert_eq!(series(&admin), ["cpu.used_pct", "load.one"]);
}
