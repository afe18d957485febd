//! `/state` and the host list, and what they and the sweep cost.

use cairn_tests::{Client, Counts, TestHub};
use serde_json::json;

use super::disk;

/// Follows `next` to the end.
pub fn all_ids(admin: &Client, query: &str) -> Vec<String> {
    let (mut ids, mut cursor) = (Vec::new(), String::new());
    loop {
        let page = admin.get(&format!("/hosts?{query}{cursor}")).expect(200);
        ids.extend(page["items"].as_array().unwrap().iter().map(|host| host["id"].as_str().unwrap().to_owned()));
        let Some(next) = page["next"].as_str() else { return ids };
        cursor = format!("&cursor={next}");
    }
}

#[test]
fn the_list_searches_filters_sorts_and_pages() {
    let hub = TestHub::watching();
    hub.set(json!({"stale_after_seconds": 120}));
    hub.admin.post("/customers", json!({"id": "acme", "name": "Acme"})).expect(201);
    let hosts =
        [("Web", "default", "prod"), ("db", "default", "prod"), ("pve", "acme", "edge"), ("old", "default", "edge")]
            .map(|(name, customer, tag)| hub.host_with(json!({"name": name, "customer": customer, "tags": [tag]})));
    hub.admin.add_host("unborn");
    hub.run(2, || {
        for (host, (cpu, full, os)) in
            hosts.iter().zip([(5.5, 10, "Debian 12"), (70.0, 99, "Debian 13"), (5.25, 91, "Alpine")])
        {
            let report = json!({"cpu": {"used_pct": cpu}, "os": {"name": os}, "disks": disk(full)["disks"]});
            host.post("/host-report", report).expect(200);
        }
    });
    for (query, expected) in [
        ("", "acme~pve db old unborn Web"),
        ("sort=status", "db old acme~pve unborn Web"),
        ("sort=cpu&order=asc", "acme~pve Web db old unborn"),
        ("search=DEBIAN+w", "Web"),
        ("tag=prod&sort=disk", "db Web"),
        ("status=stale", "old"),
    ] {
        for limit in [1, 2, 100] {
            assert_eq!(
                all_ids(&hub.admin, &format!("{query}&limit={limit}")).join(" "),
                expected,
                "{query}, by {limit}"
            );
        }
    }
    let state = hub.admin.get("/state?search=db").expect(200);
    let counts = json!({"hosts": 5, "up": 3, "asleep": 0, "new": 1, "stale": 1, "down": 0, "warning_alerts": 2, "critical_alerts": 1});
    assert_eq!((&state["counts"], &state["swept_at"]), (&counts, &json!(hub.world.now())));
    assert_eq!((&state["hosts"][0]["disk_pct"], &state["hosts"][0]["severity"]), (&json!(99.0), &json!("critical")));
    assert!(hub.admin.get("/hosts?cursor=x").refused(400, "invalid_request").contains("cursor"));
}

#[test]
fn a_change_shows_on_every_instance_without_a_sweep() {
    let hub = TestHub::watching();
    let elsewhere = hub.world.twin();
    let admin = hub.admin.at(&elsewhere.url);
    let web = hub.admin.with_token(&hub.admin.add_host("web"));
    assert_eq!(admin.column("/hosts", "status"), ["new"]);
    web.beat();
    hub.admin.patch("/hosts/web", json!({"tags": ["prod"]})).expect(200);
    assert_eq!(admin.column("/hosts?tag=prod&status=up", "id"), ["web"]);
    assert_eq!(admin.get("/state").expect(200)["counts"]["up"], 1);
    hub.admin.delete("/hosts/web").expect(204);
    assert_eq!(admin.get("/state").expect(200)["counts"]["hosts"], 0);
}

#[test]
fn a_sweep_and_a_page_keep_to_their_budgets() {
    let hub = TestHub::watching();
    let hosts: Vec<_> = (0..12).map(|n| hub.host(&format!("h{n}"))).collect();
    hub.wait(1);
    let sweep_after = |reporting: usize| {
        hub.world.advance(60);
        hosts[..reporting].iter().for_each(Client::beat);
        hub.world.store.count(|| hub.world.sweep())
    };
    // Settings, silences, the heartbeat, the index, the shard, the channels' schedule and the hourly schedule.
    assert_eq!(sweep_after(0), Counts { list: 3, ..Counts::of(7, 1) });
    assert_eq!(sweep_after(2), Counts { list: 3, ..Counts::of(7 + 2, 2) });
    // The login, the index, the shard, and the heads shown.
    assert_eq!(hub.world.store.count(|| hub.admin.get("/hosts?limit=5").expect(200)), Counts::of(3 + 5, 0));
}
