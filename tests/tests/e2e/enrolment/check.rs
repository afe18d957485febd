//! `cairn-agent check`. Its DNS fault is tested inside the agent, with a resolver that asks nobody.

use std::{fs, process::Command};

use cairn_tests::{Fault, Machine, Mock, MockReply, Process, TestHub, World, free_port, text};
use serde_json::json;

use super::{api_token, works};

#[track_caller]
fn assert_finds(check: &mut Command, status: i32, step: &str, cause: &str) {
    let finished = Process::run(check);
    let mut lines = finished.stdout.lines().skip_while(|line| line.starts_with("ok "));
    let (fault, remedy) = (lines.next().unwrap_or_default(), lines.next().unwrap_or_default());
    assert!(fault.starts_with(&format!("FAIL  {step} ")) && fault.contains(cause), "{finished:?}");
    assert!(remedy.trim().starts_with("remedy") && finished.code == Some(status), "{finished:?}");
}

fn check(hub_url: &str, token: &str) -> Command {
    let mut check = cairn_tests::command("cairn-agent");
    check
        .args(["check", "--config", "/dev/null", "--hub-url", hub_url, "--host-name", "box"])
        .env("CAIRN_TOKEN", token);
    check
}

#[test]
fn a_good_token_passes_every_step_and_nothing_changes() {
    let TestHub { world, admin, .. } = TestHub::at_real_time();
    let old = admin.add_host("a");
    let new = text(&admin.post("/hosts/a/rotate", json!({"mode": "staged"})).expect(200)["token"]);
    let mut printed = String::new();
    assert_eq!(world.store.count(|| printed = Process::run(&mut check(&world.url, &new)).succeeded()).put, 0);
    let steps: Vec<_> = printed.lines().filter_map(|line| line.strip_prefix("ok")?.split_whitespace().next()).collect();
    assert_eq!(steps, ["dns", "connection", "tls", "hub", "token", "scope", "clock"]);
    assert!(printed.contains("the host a; it is new") && !printed.contains(&new) && works(&admin, &old), "{printed}");
}

#[test]
fn what_stands_in_the_way_is_never_blamed_on_the_token() {
    let world = World::at_real_time();
    let token = world.admin().add_host("a");
    assert_finds(&mut check(&format!("http://127.0.0.1:{}", free_port()), &token), 4, "connection", "refused");
    assert_finds(&mut check(&world.url.replace("http:", "https:"), &token), 5, "tls", "does not speak TLS");
    for (status, cause) in [(200, "captive portal"), (403, "a proxy"), (502, "502")] {
        let other = Mock::start(move |_| Some(MockReply::new(status, "<html>")));
        assert_finds(&mut check(&other.url, &token), 6, "hub", cause);
    }
    assert_finds(&mut check(&format!("{}/wrong", world.url), &token), 6, "hub", "");
    world.store.on_request(|_, _| Some(Fault::Fail));
    assert_finds(&mut check(&world.url, &token), 6, "hub", "store_unavailable");
    world.store.heal();
}

#[test]
fn token_scope_and_clock_faults_are_told_apart() {
    let world = World::at_real_time();
    let (admin, url) = (world.admin(), &world.url);
    let (replaced, shared) = (admin.add_host("a"), api_token(&admin, &["host-agent:report"]));
    let token = text(&admin.post("/hosts/a/rotate", json!({})).expect(200)["token"]);
    let account = admin.post("/service-accounts", json!({"name": "s", "scope": "sensor", "ttl_hours": 1})).expect(201);
    let account = text(&account["token"]);
    assert_finds(&mut check(url, &token[..token.len() - 1]), 7, "token", "invalid_token");
    assert_finds(&mut check(url, &replaced), 7, "token", "token_revoked");
    assert_finds(&mut check(url, &account), 8, "scope", "lacks host-agent:report");
    Process::run(check(url, &account).arg("--any-scope")).succeeded();
    Process::run(&mut check(url, &shared)).succeeded();
    assert_finds(check(url, &shared).args(["--host-name", "a"]), 8, "scope", "hosts that it registered");
    admin.post("/customers", json!({"name": "Acme"})).expect(201);
    let blocked = admin.post("/hosts", json!({"name": "b", "customer": "acme"})).expect(201);
    admin.post("/customers/acme/block", json!({})).expect(200);
    assert_finds(&mut check(url, &text(&blocked["token"])), 8, "scope", "customer_blocked");

    world.advance(7200);
    assert_finds(&mut check(url, &account), 7, "token", "token_expired");
    assert_finds(&mut check(url, &token), 9, "clock", "s behind the hub's");
}

#[test]
fn a_systemd_credential_beats_the_file_and_yields_to_the_environment() {
    let TestHub { world, admin, .. } = TestHub::at_real_time();
    let machine = Machine::configured(&world.url);
    fs::write(machine.config(), format!("hub_url: {}\ntoken: {}\n", world.url, admin.add_host("filed"))).unwrap();
    let finds = |host: &str, variable: &str| {
        let mut check = machine.command(&["check"]);
        let printed = Process::run(check.env("CREDENTIALS_DIRECTORY", machine.path("")).env("CAIRN_TOKEN", variable));
        assert!(printed.succeeded().contains(&format!("the host {host}\n")), "{host}");
    };
    finds("filed", "");
    fs::write(machine.path("token"), admin.add_host("loaded")).unwrap();
    finds("loaded", "");
    finds("exported", &admin.add_host("exported"));
}
