//! Each kind of rule, from the report to the notice.

use cairn_tests::{NOTHING, TestHub, samples::batch};
use serde_json::{Value, json};

use super::disk;

#[test]
fn each_built_in_rule_raises_after_its_duration_and_ends_when_all_is_well() {
    let used = |part: &str, used: u32| json!({part: {"total_bytes": 100, "used_bytes": used}});
    let cpu = |used: u32| json!({"cpu": {"used_pct": used}});
    let load = |load: u32| json!({"cpu": {"cores": 4}, "load": {"one": load}});
    let inodes = |used: u32| json!({"disks": [{"mount": "/", "inodes_total": 100, "inodes_used": used}]});
    let heat = |celsius: u32| json!({"temperatures": [{"sensor": "cpu", "celsius": celsius}]});
    let container =
        |state: &str, health: &str| json!({"containers": [{"name": "db", "state": state, "health": health}]});
    let well = container("running", "healthy");
    let cases: [(&str, i64, Value, Value); 11] = [
        ("cpu web", 15, cpu(95), cpu(79)),
        ("memory web", 5, used("memory", 91), used("memory", 84)),
        ("swap web", 30, used("swap", 91), json!({"swap": {"total_bytes": 0, "used_bytes": 0}})),
        ("load web", 15, load(8), load(5)),
        ("disk_space web /", 0, disk(90), disk(87)),
        ("disk_inodes web /", 0, inodes(99), inodes(10)),
        ("temperature web cpu", 5, heat(90), heat(60)),
        ("unit_failed web a.service", 0, json!({"failed_units": ["a.service"]}), json!({"failed_units": []})),
        ("container_stopped web db", 1, container("exited", "unhealthy"), well.clone()),
        ("container_unhealthy web db", 1, container("running", "unhealthy"), well.clone()),
        ("container_restarting web db", 1, container("restarting", "starting"), well),
    ];
    let hub = TestHub::watching();
    let web = hub.host("web");
    for (what, minutes, bad, good) in cases {
        assert_eq!([hub.report(1, &web, &good), hub.report(minutes, &web, &bad)].concat(), NOTHING, "{what}");
        assert_eq!(hub.report(1, &web, &bad), [format!("raised {what}")]);
        // A report without the part, and a heartbeat, say nothing about it.
        assert_eq!(
            [hub.report(1, &web, &json!({"uptime_seconds": 1})), hub.report(1, &web, &json!({}))].concat(),
            NOTHING
        );
        assert_eq!(hub.report(1, &web, &good), [format!("resolved {what}")]);
    }
}

#[test]
fn spikes_that_fall_on_the_reports_are_not_a_busy_quarter_hour() {
    let hub = TestHub::watching();
    let (web, mut seq) = (hub.host("web"), 0);
    let mut minutes = |between: u32| {
        hub.run(17, || {
            seq += 1;
            let mut report = batch("r", hub.world.now(), [(seq, hub.world.now().plus_seconds(-30))]);
            report["delivery"]["batches"][0]["samples"][0]["values"] = json!({"cpu.used_pct": between});
            report["cpu"] = json!({"used_pct": 100});
            web.post("/host-report", report).expect(200);
        })
    };
    assert_eq!(minutes(5), NOTHING);
    assert_eq!(minutes(95), ["raised cpu web"]);
}

#[test]
fn nor_are_spikes_on_each_side_of_a_reboot_or_of_the_hubs_outage() {
    let busy = |uptime: u32| json!({"cpu": {"used_pct": 100}, "uptime_seconds": uptime});
    for is_reboot in [true, false] {
        let hub = TestHub::watching();
        hub.set(json!({"stale_after_seconds": 1800}));
        let web = hub.host("web");
        hub.report(1, &web, &busy(9000));
        if is_reboot {
            hub.wait(20);
        } else {
            hub.world.advance(3600);
        }
        assert_eq!(hub.report(1, &web, &busy(if is_reboot { 30 } else { 9000 })), NOTHING);
        assert_eq!(hub.report(14, &web, &busy(9000)), NOTHING);
        assert_eq!(hub.report(1, &web, &busy(9000)), ["raised cpu web"]);
    }
}

#[test]
fn a_disk_that_could_not_be_read_is_not_a_disk_that_is_gone() {
    let hub = TestHub::watching();
    let web = hub.host("web");
    hub.report(1, &web, &disk(99));
    assert_eq!(hub.report(1, &web, &json!({"disks": [], "problems": [{"part": "disks"}]})), NOTHING);
    assert_eq!(hub.report(1, &web, &json!({"disks": []})), NOTHING);
    assert_eq!(hub.admin.get("/alert-history").expect(200)["items"][0]["withdrawn"], true);
    let seen_from_a_container = json!({"disks": [{"mount": "/", "used_pct": 100, "read_only": true}]});
    assert_eq!(hub.report(1, &web, &seen_from_a_container), ["raised disk_space web /"]);
}

#[test]
fn the_most_specific_rule_holds_and_reaches_the_agent_as_thresholds() {
    let hub = TestHub::watching();
    let (plain, nas) = (hub.host("plain"), hub.host_with(json!({"name": "nas", "tags": ["storage"]})));
    hub.alert_rule(json!({"kind": "disk_space", "warning": 1}));
    let fleet = hub.alert_rule(json!({"kind": "disk_space", "warning": 50}));
    assert_eq!((&fleet["critical"], &fleet["clear"]), (&json!(95.0), &json!(48.89)));
    hub.alert_rule(json!({"kind": "disk_space", "tag": "storage", "warning": 97}));
    hub.alert_rule(json!({"kind": "disk_space", "host": "NAS", "subject": "/mnt/*", "warning": null, "critical": 20}));
    let disks = json!({"disks": [{"mount": "/", "used_pct": 96}, {"mount": "/mnt/a", "used_pct": 30}]});
    assert_eq!(hub.report(1, &plain, &disks), ["raised disk_space plain /"]);
    assert_eq!(hub.report(1, &nas, &disks), ["raised disk_space nas /mnt/a"]);

    let thresholds = nas.get("/poll").expect(200)["directives"]["thresholds"].take();
    let of_disks = thresholds.as_array().unwrap().iter().filter(|it| it["metric"] == "disk.used_pct");
    assert_eq!(of_disks.map(|it| it["level"].as_f64().unwrap()).collect::<Vec<_>>(), [20.0, 97.0]);

    let listed = || hub.admin.column("/alert-rules", "id").contains(&"default-disk-space".into());
    assert!(!listed());
    hub.admin.delete(&format!("/alert-rules/{}", fleet["id"].as_str().unwrap())).expect(204);
    assert!(listed());
    hub.alert_rule(json!({"kind": "disk_space", "enabled": false}));
    assert_eq!((hub.wait(1), hub.admin.column("/alerts", "host")), (vec![], vec!["nas".into()]));
}

#[test]
fn a_rule_that_makes_no_sense_is_refused_by_name() {
    let hub = TestHub::watching();
    for (rule, cause) in [
        (json!({"kind": "cpu", "warning": 90, "critical": 80}), "must rise"),
        (json!({"kind": "cpu", "clear": 95}), "must rise"),
        (json!({"kind": "disk_filling", "warning": 1, "critical": 5}), "must fall"),
        (json!({"kind": "cpu", "warning": null}), "set enabled to false"),
        (json!({"kind": "cpu", "warning": -1}), "from 0"),
        (json!({"kind": "cpu", "deadline": "09:00"}), "has no deadline"),
        (json!({"kind": "cpu", "subject": "x"}), "no subjects"),
        (json!({"kind": "cpu", "host": "a", "tag": "b"}), "not both"),
        (json!({"kind": "unit_failed", "warning": 1}), "has no warning"),
        (json!({"kind": "traffic_quota"}), "quota_bytes"),
        (json!({"kind": "host_down", "stale_after_seconds": 5}), "are settings"),
        (json!({"kind": "host_down", "tag": "a", "stale_after_seconds": 5, "down_after_seconds": 4}), "is above"),
    ] {
        let message = hub.admin.post("/alert-rules", rule).refused(400, "invalid_request");
        assert!(message.contains(cause), "{message}");
    }
    hub.admin.post("/alert-rules", json!({"kind": "cpu", "host": "typo"})).refused(404, "not_found");
}

#[test]
fn a_disk_that_grows_day_after_day_is_told_before_it_is_full() {
    let hub = TestHub::watching();
    let web = hub.host("web");
    let on = |day: u32, gib: u64| {
        let disks = json!({"disks": [{"mount": "/", "total_bytes": 1000_u64 << 30, "used_bytes": gib << 30}]});
        hub.report_at(&format!("2026-03-{day:02}T13:00:00Z"), &web, &disks)
    };
    assert_eq!([on(2, 300), on(3, 400)].concat(), NOTHING);
    assert_eq!(on(4, 500), ["raised disk_filling web /"]);
    assert_eq!(hub.last_message()["summary"], "/ will be full in 5.0 days at this rate");
    assert_eq!(on(5, 500), ["resolved disk_filling web /"]);
}

#[test]
fn traffic_counts_against_a_quota_until_its_reset_day() {
    let hub = TestHub::watching();
    let web = hub.host("web");
    hub.alert_rule(
        json!({"kind": "traffic_quota", "host": "web", "quota_bytes": 1000, "reset_day": 15, "direction": "sent"}),
    );
    let send =
        |time: &str, bytes: u32| hub.report_at(time, &web, &json!({"traffic": {"rx_bytes": 5000, "tx_bytes": bytes}}));
    assert_eq!(send("2026-03-02T13:00:00Z", 799), NOTHING);
    assert_eq!(send("2026-03-09T13:00:00Z", 1), ["raised traffic_quota web"]);
    assert_eq!(send("2026-03-14T23:59:00Z", 200), ["escalated traffic_quota web"]);
    assert_eq!(send("2026-03-15T00:00:00Z", 10), ["resolved traffic_quota web"]);
}

#[test]
fn a_crash_loop_is_seen_even_if_each_report_finds_it_running() {
    let hub = TestHub::watching();
    let web = hub.host("web");
    let once = hub.world.now();
    let told = hub.run(10, || {
        let container = |name, at| json!({"name": name, "state": "running", "restarts": 3, "started_at": at});
        let old = json!({"name": "old-job", "state": "exited", "exit_code": 143});
        let containers = [container("loop", hub.world.now()), container("once", once), old];
        web.post("/host-report", json!({"containers": containers})).expect(200);
    });
    assert_eq!(told, ["raised container_restarting web loop"]);
}

#[test]
fn a_cloned_machine_is_one_conflict_until_the_clone_stops() {
    let hub = TestHub::watching();
    let web = hub.host("web");
    let from = |run: &str| drop(web.post("/host-report", json!({"delivery": {"run_id": run}})).expect(200));
    assert_eq!(hub.run(10, || ["a", "b"].into_iter().for_each(from)), ["raised token_conflict web"]);
    assert_eq!(hub.run(5, || from("a")), ["resolved token_conflict web"]);
}

#[test]
fn a_token_is_told_six_hours_before_it_expires_and_a_renewal_ends_that() {
    let hub = TestHub::watching();
    let account = hub.admin.post("/service-accounts", json!({"name": "robot", "scope": "sensor", "ttl_hours": 30}));
    let id = account.expect(201)["id"].as_str().unwrap().to_owned();
    hub.world.advance(23 * 3600 + 50 * 60);
    assert_eq!(hub.wait(9), NOTHING);
    assert_eq!(hub.wait(1), [format!("raised token_expiring robot ({id})")]);
    hub.admin.post(&format!("/service-accounts/{id}/renew"), json!({})).expect(200);
    assert_eq!(hub.wait(1), [format!("resolved token_expiring robot ({id})")]);

    let brief = json!({"name": "ci", "expires_at": hub.world.now().plus_seconds(3600)});
    let id = hub.admin.post("/tokens", brief).expect(201)["id"].as_str().unwrap().to_owned();
    assert_eq!(hub.wait(1), [format!("raised token_expiring ci ({id})")]);
    hub.admin.delete(&format!("/tokens/{id}")).expect(204);
    assert_eq!(hub.wait(1), NOTHING);
    assert_eq!(hub.admin.column("/alerts", "kind"), NOTHING);
}
