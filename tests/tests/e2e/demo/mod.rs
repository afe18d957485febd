//! `cairn demo`.

use std::fs;

use cairn_protocol::Timestamp;
use cairn_tests::{Client, Process, command, eventually};
use tempfile::TempDir;

#[test]
fn the_demo_serves_a_living_fleet_with_a_past_and_leaves_nothing_behind() {
    let home = TempDir::new().unwrap();
    let mut demo = command("cairn");
    demo.args(["demo", "--listen", "127.0.0.1:0"]).env("TMPDIR", home.path()).env("HOME", home.path());
    // Settings that are meant for a real hub, and that would stop one.
    demo.env("CAIRN_STORE", home.path().join("real")).env("CAIRN_SECRET", "short").env("CAIRN_ADMIN_PASSWORD", "x");
    let mut demo = Process::start(&mut demo);
    let admin = Client::new(&demo.line_after("URL: ")).log_in("admin", &demo.line_after("Password: "));

    let with_status = |status| admin.column(&format!("/hosts?status={status}"), "name");
    assert_eq!(["down", "stale", "new"].map(with_status), [["till"], ["laptop"], ["web-3"]]);
    assert_eq!(with_status("up").len(), 13);
    let kinds = |path| {
        let mut kinds = admin.column(path, "kind");
        kinds.sort();
        kinds
    };
    assert_eq!(
        kinds("/alerts"),
        [
            "disk_space",
            "guest_unprotected",
            "host_down",
            "host_stale",
            "restore_test_failed",
            "storage_unreachable",
            "unit_failed"
        ]
    );
    assert_eq!(kinds("/alert-history"), ["container_unhealthy", "cpu", "host_down", "memory", "tunnel_unhealthy"]);
    assert_eq!(admin.column("/storage?only=waiting", "host"), ["docker-1"]);
    assert_eq!(admin.get("/hosts/example-bakery~pve/recovery").expect(200)["ready"], true);
    assert_eq!(["/tokens", "/service-accounts", "/channels"].map(|path| admin.items(path).len()), [2, 1, 0]);
    assert_eq!(
        admin.column("/ops?status=pending_signature", "summary"),
        ["Remove the guest cache, and the data in data"]
    );
    assert_eq!(["/rules", "/events?outcome=dispatched"].map(|path| admin.items(path).len()), [3, 1]);
    assert_eq!(admin.column("/guests", "status"), ["up"; 3]);
    assert_eq!(admin.column("/apps?app=postgres", "version"), ["16.6", "17.2"]);
    let account = admin.get("/hosts/docker-1").expect(200)["report"]["management"].take();
    assert!(account["desired"]["generation"] == 2 && account["converged_generation"] == 1, "{account}");
    assert_eq!(account["undo_points"][0]["image"], "postgres:17.1");

    let time = |host: &str, field: &str| -> Timestamp {
        admin.get(&format!("/hosts/{host}")).expect(200)[field].as_str().unwrap().parse().unwrap()
    };
    let present = time("web-3", "created_at");
    let steps = |host: &str, hours: i64| {
        let from = present.plus_seconds(-hours * 3600);
        let chart = admin.get(&format!("/hosts/{host}/metrics?from={from}&to={present}&step=3600")).expect(200);
        chart["at"].as_array().unwrap().len()
    };
    assert!(steps("web-1", 30 * 24) >= 30 * 24);
    assert!(steps("db-1", 24) < steps("web-2", 24), "db-1 has no gap");
    eventually("a report in the present", || (time("web-1", "last_seen_at") > present).then_some(()));

    let page = admin.send("GET", "/", b"").text;
    assert!(!page.contains("There is no channel") && !(page + &demo.stderr()).contains("No sweep"));

    demo.terminate().succeeded();
    assert_eq!(fs::read_dir(home.path()).unwrap().count(), 0);
}
