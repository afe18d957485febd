//! `cairn hosts`.

use cairn_tests::{Machine, Process, Terminal, World};
use serde_json::json;

#[test]
fn the_printed_token_is_all_that_an_agent_needs() {
    let world = World::default();
    let terminal = Terminal::as_admin(&world);
    let agent = Machine::new(&world.url, &terminal.run("hosts create web").succeeded());
    Process::run(&mut agent.command(&["run", "--once"])).succeeded();
    assert_eq!(terminal.column("hosts list", "status"), ["up"]);
}

#[test]
fn a_host_is_shown_with_its_figures_and_what_is_unknown_as_a_dash() {
    let world = World::default();
    let terminal = Terminal::as_admin(&world);
    let report = json!({
        "uptime_seconds": 90_000, "memory": {"total_bytes": 4_u64 << 30, "used_bytes": 1 << 30},
        "disks": [{"mount": "/", "total_bytes": 2048, "used_bytes": 512}],
    });
    world.guest.with_token(&terminal.ok("hosts create web")).post("/host-report", report).expect(200);
    let shown = terminal.lines("hosts show web");
    let expected = [
        "Last seen: 2026-03-02T12:00:00Z",
        "Uptime: 1 d 1 h",
        "CPU: -",
        "Memory: 1.0 GiB of 4.0 GiB",
        "/ 2.0 KiB 512 B 25%",
    ];
    assert!(expected.iter().all(|line| shown.contains(&line.to_string())), "{shown:#?}");
}

#[test]
fn tags_are_added_and_taken_under_any_customer() {
    let world = World::default();
    let terminal = Terminal::as_admin(&world);
    terminal.ok("customers create Acme");
    terminal.ok("hosts create pve --customer acme --tags eu,old");
    terminal.ok("hosts tag acme~pve role=db");
    assert_eq!(terminal.json("hosts untag acme~pve old")["tags"], json!(["eu", "role=db"]));
}

#[test]
fn only_a_rotation_that_cuts_the_old_token_off_needs_consent() {
    let world = World::default();
    let terminal = Terminal::as_admin(&world);
    let status = |token: &str| world.guest.with_token(token).get("/self").status;
    let first = terminal.ok("hosts create web");
    terminal.fails("hosts rotate web", 2, "--yes");
    let second = terminal.ok("hosts rotate web --grace 1h");
    assert_eq!([status(&first), status(&second)], [200, 200]);
    world.advance(3601);
    let third = terminal.ok("hosts rotate web --staged");
    assert_eq!([status(&first), status(&second), status(&third)], [401, 200, 200]);
    let fourth = terminal.ok("hosts rotate web --yes");
    assert_eq!([status(&second), status(&fourth)], [401, 200]);
}

#[test]
fn each_kind_of_refusal_has_its_exit_code() {
    let world = World::default();
    let terminal = Terminal::as_admin(&world);
    terminal.ok("hosts create web");
    let reader = Terminal::with_token(&world.url, &terminal.ok("tokens create reader --scopes monitoring:read"));

    terminal.fails("hosts create a/b", 2, "1 to 64 letters");
    terminal.fails("hosts delete web", 2, "--yes");
    terminal.fails("hosts show ..", 2, "not an id");
    Terminal::default().fails("hosts", 3, "cairn login");
    Terminal::with_token(&world.url, "unknown").fails("hosts", 3, "invalid_token");
    reader.fails("hosts delete web --yes", 4, "hosts:write");
    terminal.fails("hosts delete web?x --yes", 5, "no such host");
    terminal.fails("hosts show ../users/admin", 5, "no such host");
    terminal.fails("hosts create WEB", 6, "already_exists");
    terminal.ok("hosts delete web -y");
    reader.fails("hosts show web", 5, "no such host");
}
