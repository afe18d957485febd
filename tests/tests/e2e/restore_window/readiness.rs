//! Storage, backups and readiness as an operator meets them: in the API, a terminal and a browser.

use cairn_tests::{Client, Counts, Process, Terminal, World, played_host::db, text, with};
use serde_json::{Value, json};

use super::{AGE_FILE, escrow, fingerprint};
use crate::dashboard::browser::script;

/// Of a host that lacks only its escrow. `new` waits for a policy.
fn report(world: &World) -> Value {
    let done = json!({"ok": true, "at": world.now()});
    json!({
        "recovery": {"key_fingerprint": fingerprint(1)},
        "guests": [{"name": "db", "kind": "lxc", "state": "running", "controller_version": "1.4.2"}],
        "tunnel": {"healthy": true, "connections": 4, "version": "2025.2.1"},
        "storage_targets": [
            {"durable_id": "usb-1", "name": "usb", "role": "backup", "every_hours": 6, "keep_days": 9, "reachable": true},
            {"durable_id": "new", "device": "/dev/sdc", "contents": "nothing"},
            {"durable_id": "root", "in_use": "mounted at /"},
        ],
        "backups": [{
            "target": "usb-1", "last_backup": done, "last_restore_test": done, "holds_wrapped_key": true,
            "snapshots": [{"guest": "db", "id": "abc123", "at": world.now(), "size_bytes": 2048}],
        }],
    })
}

/// The admin, and the agent of `box`.
fn ready_box(world: &World) -> (Client, Client) {
    let admin = world.admin();
    let agent = admin.with_token(&admin.add_host("box"));
    agent.post("/escrows", escrow(1, "a")).expect(201);
    agent.post("/host-report", report(world)).expect(200);
    world.sweep();
    (admin, agent)
}

#[test]
fn the_fleets_list_follows_escrows_and_time_and_reads_only_the_hosts_shown() {
    let world = World::default();
    let (admin, agent) = ready_box(&world);
    let others = ["plain", "unescrowed"].map(|name| admin.with_token(&admin.add_host(name)));
    let round = || {
        world.advance(60);
        let reports = [report(&world), json!({"uptime_seconds": 1}), report(&world)];
        for (host, report) in [&agent, &others[0], &others[1]].into_iter().zip(reports) {
            host.post("/host-report", report).expect(200);
        }
        world.store.count(|| world.sweep()).get
    };
    round();
    assert_eq!(admin.column("/storage", "host"), ["box", "unescrowed"]);
    assert_eq!(admin.column("/storage?only=not_ready", "host"), ["unescrowed"]);
    assert_eq!(admin.items("/storage?only=waiting")[0]["storage_targets"].as_array().unwrap().len(), 1);
    let budget = |query: &str| world.store.count(|| admin.get(&format!("/storage{query}")).expect(200));
    assert_eq!([budget("?limit=1"), budget("")], [Counts::of(4, 0), Counts::of(5, 0)]);

    let while_missing = round();
    others[1].post("/escrows", escrow(1, "a")).expect(201);
    assert_eq!(admin.get("/hosts/unescrowed/recovery").expect(200)["ready"], true);
    assert_eq!([round(), round()], [while_missing, while_missing - 1]);
    assert_eq!(admin.items("/storage?only=not_ready").len(), 0);

    world.advance(8 * 3600);
    world.sweep();
    assert_eq!(admin.column("/storage?only=not_ready", "host"), ["box", "unescrowed"]);
    assert!(!admin.get("/hosts/box/recovery").text.contains("cairn-escrow-1."));
}

#[test]
fn the_cli_gives_a_drive_its_policy_and_keeps_the_rest_of_the_state() {
    let world = World::default();
    let ((admin, agent), terminal) = (ready_box(&world), Terminal::as_admin(&world));
    let guests = json!([with(db(), "secrets", json!({"PASSWORD": "hunter2"}))]);
    admin.put("/hosts/box/desired", json!({"guests": guests})).expect(200);
    let state = || agent.get("/desired").expect(200)["state"].take();

    assert_eq!(
        terminal.lines("storage list --waiting")[1..],
        ["box new - - needs a policy - - - - - - - /dev/sdc nothing"]
    );
    terminal.fails("storage set box new --class fast", 2, "give --role");
    terminal.fails("storage set box nwe --role data", 5, "no such storage target");
    terminal.fails("storage set box root --role data", 6, "mounted at /");
    terminal.fails("storage set box new --role data --keep-days 3", 2, "needs --role backup");
    terminal.fails("storage set box new --role backup --every-hours 0", 2, "every_hours");
    terminal.fails("storage detach box new --yes", 5, "desired state");
    terminal.ok("storage set box new --role backup --class slow --keep-days 90");
    terminal.ok("storage set box new --every-hours 6 --restore-test-days 0");
    let policy = json!({"every_hours": 6, "keep_days": 90});
    assert_eq!(state()["storage"], json!([{"durable_id": "new", "role": "backup", "class": "slow", "backup": policy}]));

    terminal.unwell("storage set box new --class slow --wait", "not managed");
    terminal.fails("storage wipe box new", 2, "--yes");
    assert!(terminal.ok("storage wipe box new --yes").contains("DESTRUCTIVE"));
    assert_eq!(state()["storage"], json!([{"durable_id": "new", "role": "wiped"}]));
    terminal.ok("storage detach box new --yes");
    assert_eq!([&state()["storage"], &state()["guests"][0]["secrets"]["PASSWORD"]], [&Value::Null, &json!("hunter2")]);

    let backups = terminal.lines("backups box");
    assert_eq!(backups[1], "box usb-1 succeeded 2026-03-02T12:00:00Z - succeeded 2026-03-02T12:00:00Z 1");
    assert_eq!(backups[4], "db usb-1 abc123 2026-03-02T12:00:00Z 2.0 KiB");
    let shown = terminal.lines("hosts show box");
    assert!(["Tunnel healthy: yes", "db running lxc 1.4.2"].iter().all(|line| shown.iter().any(|it| it == line)));
}

#[test]
fn the_cli_opens_a_window_and_prints_the_custody_copy_of_the_right_key() {
    let world = World::default();
    let ((_, agent), terminal) = (ready_box(&world), Terminal::as_admin(&world));
    assert_eq!(terminal.lines("recovery")[1..], ["box up ready -"]);
    let opened = terminal.run("recovery open box --ttl 2h");
    assert!(opened.stderr.contains(&format!("cairn-agent enrol --restore --hub-url '{}'", world.url)), "{opened:?}");
    let request = json!({"name": "x", "enrolment_token": opened.stdout.trim()});
    world.guest.post("/enrol/escrows", request.clone()).expect(200);
    assert!(terminal.ok("recovery show box").contains("open until 2026-03-02T14:00:00Z"));
    terminal.ok("recovery close box");
    world.guest.post("/enrol/escrows", request).refused(409, "restore_window_closed");

    // A new code for the same key, and then a new key, both with no copy.
    let escrowed = |key, code, custody| agent.post("/escrows", with(escrow(key, code), "custody", custody)).expect(201);
    escrowed(1, "b", json!([]));
    assert_eq!(terminal.run("recovery custody box").succeeded(), AGE_FILE);
    let uncovered = escrowed(2, "a", json!([]));
    terminal.fails("recovery custody box", 5, "has no custody copy");
    assert_eq!(terminal.run(&format!("recovery custody box --escrow {}", fingerprint(1))).succeeded(), AGE_FILE);
    let second = AGE_FILE.replace("YWdl", "ZWdl");
    let copy = |key: &str, file: &str| json!({"operator_key": key, "wrapped_key": file});
    escrowed(2, "b", json!([copy("SHA256:a", AGE_FILE), copy("SHA256:b", &second)]));
    terminal.fails("recovery custody box", 2, "SHA256:a,SHA256:b");
    assert_eq!(terminal.run("recovery custody box --operator-key SHA256:b").succeeded(), second);

    terminal.ok(&format!("recovery delete-escrow {} --yes", text(&uncovered["id"])));
    assert_eq!(terminal.column("recovery escrows box", "key_fingerprint"), [2, 1, 1].map(fingerprint));
}

#[test]
fn after_a_takeover_a_host_is_not_ready_until_the_new_agent_says_so() {
    let world = World::default();
    let ((admin, _), terminal) = (ready_box(&world), Terminal::as_admin(&world));
    assert!(terminal.lines("recovery show box").contains(&"Recovery: ready".into()));
    let token = admin.post("/hosts/box/restore", json!({})).expect(201)["token"].take();
    let request = json!({"name": "box", "enrolment_token": token, "restore": true});
    let successor = admin.as_holder_of(&world.guest.post("/enrol", request).expect(201));
    // With no sweep since, and then with only a heartbeat.
    for _ in 0..2 {
        let shown = terminal.unwell("recovery show box", "box is not ready");
        assert!(shown.contains(&"Recovery: waiting for the agent".into()), "{shown:#?}");
        assert!(shown.iter().all(|line| !line.contains(" yes ")), "{shown:#?}");
        assert!(terminal.lines("recovery list --not-ready")[1].starts_with("box up waiting for the agent"));
        assert!(terminal.run("backups").stderr.contains("box is waiting for its agent"));
        successor.post("/host-report", json!({})).expect(200);
        world.sweep();
    }
    successor.post("/host-report", report(&world)).expect(200);
    terminal.ok("recovery show box");
    world.sweep();

    world.advance(1830);
    terminal.unwell("recovery show box", "box is not ready");
    assert_eq!(terminal.lines("recovery list --not-ready")[1..], ["box stale NOT READY report_current"]);
}

#[test]
fn used_space_is_as_df_gives_it_where_blocks_are_reserved() {
    let world = World::default();
    let ((_, agent), terminal) = (ready_box(&world), Terminal::as_admin(&world));
    let gib = |count: u64| count << 30;
    let target = json!({"durable_id": "a", "total_bytes": gib(250), "used_bytes": gib(20), "available_bytes": gib(70)});
    agent.post("/host-report", json!({"storage_targets": [target]})).expect(200);
    assert!(terminal.lines("storage list box")[1].contains("250 GiB 20.0 GiB 70.0 GiB 23%"));
}

#[test]
fn a_drive_gets_its_policy_and_a_window_opens_in_chromium() {
    let world = World::default();
    ready_box(&world);
    Process::run(&mut script("storing.py", &world.url, &world.place)).succeeded();
}
