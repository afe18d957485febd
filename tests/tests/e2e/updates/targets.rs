//! Which version the hub asks of a host, and which hosts it calls outdated.

use cairn_tests::{Client, Counts, PASSWORD, Process, TestHub, command, repository, tool};
use serde_json::{Value, json};

/// With the customer `acme`, and these releases.
fn hub_with(versions: &[&str]) -> TestHub {
    let hub = TestHub::for_agents();
    hub.admin.post("/customers", json!({"id": "acme", "name": "Acme"})).expect(201);
    versions.iter().for_each(|version| hub.release(version, version.as_bytes(), "ann"));
    hub
}

fn host(hub: &TestHub, customer: &str, name: &str, version: &str) -> Client {
    let new = json!({"name": name, "customer": customer, "tags": ["db"]});
    let host = hub.admin.as_holder_of(&hub.admin.post("/hosts", new).expect(201));
    host.post("/host-report", json!({"agent": {"version": version}})).expect(200);
    host
}

fn asked_of(host: &Client) -> Value {
    host.get("/poll").expect(200)["orders"]["update"]["version"].take()
}

#[test]
fn the_narrowest_target_wins_and_costs_a_poll_no_request() {
    let hub = hub_with(&["1.0.0", "2.0.0", "3.0.0"]);
    let (web, bystander) = (host(&hub, "acme", "web", "0.1.0"), hub.admin.with_token(&hub.admin.add_host("other")));
    for (line, version) in [
        ("trigger 1.0.0 --customer acme", "1.0.0"),
        ("trigger 3.0.0 --host acme~WEB", "3.0.0"),
        ("trigger 2.0.0 --tag db", "3.0.0"),
        ("clear --host acme~web", "2.0.0"),
        ("trigger 3.0.0 --customer acme", "2.0.0"),
    ] {
        hub.cairn(&format!("updates {line}"));
        assert_eq!([asked_of(&web), asked_of(&bystander)], [json!(version), Value::Null], "{line}");
    }
    assert_eq!(hub.world.store.count(|| asked_of(&web)), Counts::of(1, 0));
    assert_eq!(hub.admin.items("/version-targets").len(), 2);

    hub.admin.put("/hosts/acme~web/desired", json!({"versions": {"agent": "1.0.0"}})).expect(200);
    hub.world.sweep();
    assert_eq!(asked_of(&web), "1.0.0");
    assert_eq!(hub.admin.column("/agents?customer=acme", "wanted_by"), ["desired state"]);
    let own = json!({"version": "2.0.0", "host": "acme~web"});
    hub.admin.post("/version-targets", own).refused(409, "version_in_desired_state");
}

#[test]
fn a_target_names_one_thing_that_exists_and_does_not_pass_to_a_namesake() {
    let hub = hub_with(&["1.0.0"]);
    host(&hub, "default", "web", "0.1.0");
    for (target, status) in [
        (json!({"version": "1.0.0"}), 400),
        (json!({"version": "1.0.0", "host": "web", "tag": "db"}), 400),
        (json!({"version": "latest", "host": "web"}), 400),
        (json!({"version": "2.0.0", "host": "web"}), 404),
        (json!({"version": "1.0.0", "host": "wbe"}), 404),
        (json!({"version": "1.0.0", "customer": "nobody"}), 404),
        (json!({"version": "1.0.0", "host": "web"}), 201),
    ] {
        hub.admin.post("/version-targets", target).expect(status);
    }
    hub.admin.delete("/hosts/web").expect(204);
    assert_eq!(asked_of(&host(&hub, "default", "web", "0.1.0")), Value::Null);
}

#[test]
fn outdated_is_off_its_target_or_else_behind_the_newest_full_release() {
    let hub = hub_with(&["1.9.0", "1.10.0", "2.0.0-rc.1"]);
    for (name, version) in
        [("behind", "1.9.0"), ("held", "1.9.0"), ("level", "1.10.0"), ("odd", "x"), ("tester", "1.10.0")]
    {
        host(&hub, "default", name, version);
    }
    hub.cairn("updates trigger 1.9.0 --host held");
    hub.cairn("updates trigger 2.0.0-rc.1 --host tester");
    assert_eq!(hub.admin.column("/agents?outdated=true", "host"), ["behind", "tester"]);
    hub.world.sweep();
    assert_eq!(hub.admin.column("/agents?outdated=false&limit=2", "host"), ["held", "level"]);
}

#[test]
fn a_limited_operator_neither_sees_nor_sets_the_versions_of_others() {
    let hub = hub_with(&["1.0.0"]);
    ["acme", "default"].iter().for_each(|customer| drop(host(&hub, customer, "web", "0.1.0")));
    hub.cairn("updates trigger 1.0.0 --host web");
    hub.cairn("updates trigger 1.0.0 --tag db");
    let limited = json!({"name": "acme's", "scopes": ["*"], "customers": ["acme"]});
    let limited = hub.admin.as_holder_of(&hub.admin.post("/tokens", limited).expect(201));
    for (field, whom, status) in [("host", "web", 404), ("customer", "default", 404), ("tag", "db", 403)] {
        limited.post("/version-targets", json!({"version": "1.0.0", field: whom})).expect(status);
    }
    for id in hub.admin.column("/version-targets", "id") {
        limited.delete(&format!("/version-targets/{id}")).expect(404);
    }
    limited.post("/version-targets", json!({"version": "1.0.0", "customer": "acme"})).expect(201);
    assert_eq!(limited.column("/version-targets", "customer"), ["acme"]);
    assert_eq!(limited.column("/agents", "host"), ["acme~web"]);
}

#[test]
fn the_page_triggers_and_clears_an_update_in_chromium() {
    let hub = hub_with(&["1.0.0", "2.0.0"]);
    let report = json!({"agent": {"version": "1.0.0"}, "management": {"policy": {"updates": true}}});
    host(&hub, "acme", "web", "1.0.0").post("/host-report", report).expect(200);
    let mut python = command(tool("python"));
    python.arg("-B").arg(repository().join("tests/browser/updating.py"));
    Process::run(python.env("CAIRN_HUB_URL", &hub.world.url).env("PASSWORD", PASSWORD).env("HOME", hub.path("")))
        .succeeded();
}

#[test]
fn an_update_is_not_called_converged_on_an_old_report() {
    let hub = hub_with(&[]);
    let items = json!([{"item": "agent version", "state": "converged"}]);
    host(&hub, "default", "web", "1.0.0").post("/host-report", json!({"management": {"items": items}})).expect(200);
    assert_eq!(hub.admin.column("/agents", "state"), ["converged"]);
    hub.world.advance(1830);
    assert_eq!(hub.admin.column("/agents", "state"), ["unknown"]);
}
