//! The hub keeps to docs/openapi.json, whatever it is sent.

use cairn_core::routes::{self, Route};
use cairn_model::{Guard, Scope};
use cairn_protocol::digest::sha256;
use cairn_tests::{
    Client, HubProcess, Mock, MockReply, PASSWORD, Place, PlayedHost, Process, TestHub, World, command,
    played_host::reported_guest, repository, tool,
};
use serde_json::json;

fn is_for_reporters(route: &Route) -> bool {
    matches!(route.guard, Guard::HostToken | Guard::Scope(Scope::HostReport | Scope::DockerReport))
}

fn is_logout(route: &Route) -> bool {
    route.path.ends_with("/logout")
}

fn calls_an_address(route: &Route) -> bool {
    route.path.ends_with("/test") || route.path.ends_with("/cloudflare")
}

fn run_schemathesis(hub: &HubProcess, place: &Place, header: &str, wanted: impl Fn(&Route) -> bool) {
    let mut run = command(tool("schemathesis"));
    run.current_dir(place.scratch.path()).env("HOME", place.scratch.path()).env("PYTHONDONTWRITEBYTECODE", "1");
    run.env("SCHEMATHESIS_HOOKS", repository().join("tests/python/unstated_rules.py"));
    run.arg("--config-file").arg(repository().join("tests/schemathesis.toml"));
    run.arg("run").arg(repository().join("docs/openapi.json")).args(["--url", &hub.url, "--header", header]);
    // Left out here as well as in the config, so that nothing rests on which of the two wins.
    for route in routes::all().iter().filter(|route| !wanted(route) || calls_an_address(route)) {
        run.args(["--exclude-name", &format!("{} {}", route.method, route.path)]);
    }
    let said = Process::run(&mut run).succeeded();
    assert!(said.contains(" generated") && !said.contains("No test cases"), "{said}");
    println!("{said}");
}

#[test]
fn python_schemathesis_finds_no_500_and_no_departure_from_the_openapi_file() {
    let place = Place::directory();
    // With no sweep, the hub sends no notice to an address that schemathesis made up.
    let hub = HubProcess::spawn(HubProcess::command(&place, 0).args(["--sweep-every", "0"]));
    let login = Client::new(&hub.url).post("/login", json!({"username": "admin", "password": PASSWORD}));
    let cookie = login.cookies().remove(0);
    let admin = Client::new(&hub.url).with_header("cookie", &cookie);
    admin.patch("/settings", json!({"max_reports_per_minute": 60_000})).expect(200);
    let reporter = admin.add_host_of("default", "box");
    // Things to find, so that more than 404s are compared with the file. `0` is the first id that it tries.
    admin.add_customer("0");
    admin.add_host_of("default", "0");
    let receiver = Mock::start(|_| Some(MockReply::new(200, "")));
    admin.post("/channels", json!({"name": "hook", "kind": "webhook", "url": receiver.url})).expect(201);

    // Schemathesis takes a 401 for a fair answer, so each credential must be seen to have lasted. The reports go
    // first, since the admin's run may delete their host.
    run_schemathesis(&hub, &place, &format!("Authorization: Bearer {}", reporter.token()), is_for_reporters);
    assert_eq!(admin.get(&reporter.path).expect(200)["status"], "up");
    reporter.client.get("/self").expect(200);
    let mut carrier = PlayedHost::unmanaged(&admin, "default", "carrier");
    let key = format!("crn_g_carrier.app_{}", "a".repeat(43));
    carrier.guests = vec![reported_guest(json!({"name": "app", "key_sha256": sha256(key.as_bytes())}))];
    carrier.report();
    run_schemathesis(&hub, &place, &format!("Authorization: Bearer {key}"), |route| route.guard == Guard::GuestKey);
    assert_eq!(admin.get("/guests/carrier.app").expect(200)["status"], "up");
    let header = format!("Cookie: {cookie}");
    run_schemathesis(&hub, &place, &header, |route| {
        !is_for_reporters(route) && route.guard != Guard::GuestKey && !is_logout(route)
    });
    assert_eq!(admin.get("/self").expect(200)["role"], "admin");
    run_schemathesis(&hub, &place, &header, is_logout);
    admin.get("/self").refused(401, "token_revoked");
    for end in [r#"/test""#, r#"/cloudflare""#] {
        assert!(!hub.process.stderr().contains(end), "a route that calls an address was reached");
    }
    assert!(receiver.requests().is_empty());
}

#[test]
fn an_array_is_not_an_object_and_an_object_is_not_a_name() {
    let TestHub { world: _world, admin, .. } = TestHub::default();
    let reporter = admin.add_host_of("default", "box").client;
    for (report, place) in [(json!({"cpu": [5]}), "cpu"), (json!({"disks": [{}, ["/"]]}), "disks[1]")] {
        assert!(reporter.post("/host-report", report).refused(400, "invalid_request").starts_with(place));
    }
    admin
        .post("/tokens/import", json!({"items": [["old", "0".repeat(64), ["*"], null]]}))
        .refused(400, "invalid_request");
    admin.post("/service-accounts", json!({"name": "a", "scope": {"admin": null}})).refused(400, "invalid_request");
    reporter.send("POST", "/api/v1/host-report", b"{} {}").refused(400, "invalid_json");
}

#[test]
fn a_whole_number_may_be_written_with_a_point_or_an_exponent() {
    let TestHub { world: _world, admin, .. } = TestHub::default();
    let reporter = admin.add_host_of("default", "box").client;
    let send = |bytes: &str| {
        let report = format!(r#"{{"memory": {{"total_bytes": {bytes}}}}}"#);
        reporter.send("POST", "/api/v1/host-report", report.as_bytes())
    };
    for (written, meant) in [("60.0", 60), ("8e9", 8_000_000_000_u64)] {
        send(written).expect(200);
        assert_eq!(admin.get("/hosts/box").expect(200)["report"]["memory"]["total_bytes"], meant);
    }
    for written in ["60.5", "-1.0", "18446744073709551616", "1e300"] {
        assert!(send(written).refused(400, "invalid_request").starts_with("memory.total_bytes"));
    }
}

#[test]
fn the_hub_serves_the_openapi_file_of_the_manual() {
    let world = World::default();
    let file = std::fs::read(repository().join("docs/openapi.json")).unwrap();
    assert!(
        world.admin().get("/openapi.json").expect(200) == serde_json::from_slice::<serde_json::Value>(&file).unwrap()
    );
}
