//! `cairn status`, and listing and exporting hosts.

use cairn_tests::{Terminal, World, samples};
use serde_json::json;

/// Three hosts that have reported, and one that has not.
fn fleet(world: &World) -> Terminal {
    let terminal = Terminal::as_admin(world);
    for (name, tags, cpu, os) in
        [("db", "eu", 20, "Debian"), ("web", "eu,www", 70, "Alpine"), ("nas", "us", 5, "Debian")]
    {
        let host = world.guest.with_token(&terminal.ok(&format!("hosts create {name} --tags {tags}")));
        host.post("/host-report", json!({"cpu": {"used_pct": cpu}, "os": {"name": os}})).expect(200);
    }
    terminal.ok("hosts create spare");
    terminal
}

#[test]
fn hosts_are_searched_filtered_and_sorted() {
    let world = World::default();
    let terminal = fleet(&world);
    world.sweep();
    let ids = |options: &str| terminal.column(&format!("hosts list {options}"), "id");
    assert_eq!(ids("--search debian"), ["db", "nas"]);
    assert_eq!(ids("--tag eu --sort cpu"), ["web", "db"]);
    assert_eq!(ids("--sort cpu --order asc -n 2"), ["nas", "db"]);
    assert_eq!(ids("--status new --customer default"), ["spare"]);
    assert_eq!(
        terminal.lines("hosts")[3..],
        ["spare new - - - - - never -", "web up - 70% - - - 2026-03-02T12:00:00Z eu,www"]
    );
}

#[test]
fn status_counts_the_fleet_and_its_check_fails_on_trouble_or_a_stopped_sweep() {
    let world = World::default();
    let terminal = fleet(&world);
    let check = || terminal.run("status --check").code;
    assert!(terminal.run("status").stderr.contains("No sweep has run"));
    assert_eq!(check(), Some(8));
    world.sweep();
    assert_eq!(check(), Some(0));
    world.advance(-7200);
    assert!(terminal.run("status").stderr.contains("The hub's clock went back by 2 h"));
    world.advance(7200);

    world.advance(60);
    let full = json!({"disks": [{"mount": "/", "total_bytes": 100, "used_bytes": 99}]});
    world.guest.with_token(&terminal.ok("hosts rotate nas --yes")).post("/host-report", full).expect(200);
    world.sweep();
    world.advance(5);
    let expected = [
        "Hosts: 4 (3 up, 1 new, 0 stale, 0 down)",
        "Alerts: 1 critical, 0 warning",
        "Last sweep: 2026-03-02T12:01:00Z (5 s ago)",
        "",
        "HOST STATUS ALERTS CPU MEMORY DISK UPTIME LAST SEEN TAGS",
        "nas up 1 (critical) - - 99% - 2026-03-02T12:01:00Z us",
    ];
    assert_eq!(terminal.lines("status -n 1"), expected);
    assert_eq!(check(), Some(8));
}

#[test]
fn history_is_exported_as_csv() {
    let world = World::default();
    let terminal = Terminal::as_admin(&world);
    let host = world.guest.with_token(&terminal.ok("hosts create web"));
    let taken = [(1, -7200), (2, -120), (4, -90)].map(|(seq, seconds)| (seq, world.now().plus_seconds(seconds)));
    host.post("/host-report", samples::batch("run", world.now(), taken)).expect(200);

    let expected = "\u{feff}time,samples,min(n),mean(n),max(n)\n2026-03-02T11:58:00.000Z,2,2,3,4";
    assert_eq!(terminal.ok("hosts export web --step 1m --series n"), expected);
    assert_eq!(terminal.json("hosts export web --since 3h --until 1h")["series"]["n"]["max"], json!([1.0]));
    terminal.fails("hosts export nobody", 5, "no such host");
}

#[test]
fn a_host_is_made_a_guest_and_set_free() {
    let world = World::default();
    let terminal = fleet(&world);
    assert_eq!(terminal.lines("hosts guest-of web nas")[2], "Guest of: nas");
    terminal.fails("hosts guest-of web", 2, "required");
    assert_eq!(terminal.lines("hosts guest-of web --none")[2], "Guest of: -");
}
