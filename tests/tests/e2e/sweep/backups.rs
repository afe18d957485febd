//! Backup deadlines, in the customer's time zone and across changes of the clocks; and what else protects a host.

use cairn_tests::{Client, NOTHING, TestHub};
use serde_json::{Value, json};

fn in_budapest(hub: &TestHub) -> Client {
    hub.admin.post("/customers", json!({"id": "acme", "name": "Acme", "time_zone": "Europe/Budapest"})).expect(201);
    hub.host_with(json!({"name": "pve", "customer": "acme"}))
}

fn backup(at: &str, ok: bool) -> Value {
    json!({
        "storage_targets": [{"durable_id": "d1", "name": "usb"}],
        "backups": [{"target": "d1", "last_backup": {"at": at, "ok": ok, "message": "no space"}}],
    })
}

#[test]
fn the_deadline_follows_the_customers_clock_when_it_changes() {
    // Nine in Budapest is 08:00 UTC in winter and 07:00 in summer. The clocks change on 29 March and 25 October.
    for (last, before, at) in [
        ("2026-03-27T01:00:00Z", "2026-03-28T07:59:00Z", "2026-03-28T08:00:00Z"),
        ("2026-03-28T01:00:00Z", "2026-03-29T06:59:00Z", "2026-03-29T07:00:00Z"),
        ("2026-10-24T01:00:00Z", "2026-10-25T07:59:00Z", "2026-10-25T08:00:00Z"),
    ] {
        let hub = TestHub::watching();
        let pve = in_budapest(&hub);
        assert_eq!(hub.report_at(before, &pve, &backup(last, true)), NOTHING);
        assert_eq!(hub.report_at(at, &pve, &backup(last, true)), ["raised backup_missed acme~pve usb"]);
        assert_eq!(hub.report(1, &pve, &backup(at, true)), ["resolved backup_missed acme~pve usb"]);
    }
}

#[test]
fn a_deadline_in_the_hour_that_is_skipped_or_repeated_falls_once() {
    let hub = TestHub::watching();
    let pve = in_budapest(&hub);
    hub.alert_rule(json!({"kind": "backup_missed", "deadline": "02:30"}));
    let (spring, autumn) = (backup("2026-03-28T00:00:00Z", true), backup("2026-10-24T00:00:00Z", true));
    assert_eq!(hub.report_at("2026-03-29T01:29:00Z", &pve, &spring), NOTHING);
    assert_eq!(hub.report_at("2026-03-29T01:30:00Z", &pve, &spring), ["raised backup_missed acme~pve usb"]);
    assert_eq!(hub.report_at("2026-10-25T00:29:00Z", &pve, &autumn), ["resolved backup_missed acme~pve usb"]);
    assert_eq!(hub.report(1, &pve, &autumn), ["raised backup_missed acme~pve usb"]);
    for second_time in ["2026-10-25T01:15:00Z", "2026-10-25T01:30:00Z"] {
        assert_eq!(hub.report_at(second_time, &pve, &autumn), NOTHING);
    }
}

#[test]
fn a_backup_that_failed_is_not_also_missed() {
    let hub = TestHub::watching();
    let pve = in_budapest(&hub);
    assert_eq!(hub.report(1, &pve, &backup("2026-03-02T01:00:00Z", true)), NOTHING);
    let failed = backup("2026-03-04T01:00:00Z", false);
    assert_eq!(hub.report_at("2026-03-04T01:05:00Z", &pve, &failed), ["raised backup_failed acme~pve usb"]);
    assert_eq!(hub.last_message()["summary"], "The last backup to usb failed: no space");
    assert_eq!(hub.report_at("2026-03-04T09:00:00Z", &pve, &failed), NOTHING);
}

#[test]
fn a_new_target_has_a_whole_period_and_a_weekly_one_a_week() {
    let hub = TestHub::watching();
    let pve = in_budapest(&hub);
    hub.alert_rule(json!({"kind": "backup_missed", "subject": "offsite", "every_days": 7}));
    let never = json!({"backups": [{"target": "usb"}, {"target": "offsite"}]});
    assert_eq!([hub.report(1, &pve, &never), hub.report_at("2026-03-03T08:00:00Z", &pve, &never)].concat(), NOTHING);
    assert_eq!(hub.report_at("2026-03-04T08:00:00Z", &pve, &never), ["raised backup_missed acme~pve usb"]);
    assert_eq!(hub.report_at("2026-03-10T07:59:00Z", &pve, &never), NOTHING);
    assert_eq!(hub.report(1, &pve, &never), ["raised backup_missed acme~pve offsite"]);
}

#[test]
fn a_target_that_reports_its_schedule_goes_by_that_unless_a_rule_sets_a_deadline() {
    let hub = TestHub::watching();
    let pve = in_budapest(&hub);
    hub.alert_rule(json!({"kind": "backup_missed", "subject": "weekly", "severity": "warning"}));
    hub.alert_rule(json!({"kind": "backup_missed", "subject": "by-noon", "deadline": "12:00"}));
    let schedules = [("often", 6), ("weekly", 168), ("by-noon", 168)];
    let report = json!({
        "storage_targets": schedules.map(|(id, hours)| json!({"durable_id": id, "every_hours": hours})),
        "backups": schedules.map(|(id, _)| json!({"target": id, "last_success_at": "2026-03-02T12:00:00Z"})),
    });
    for (minute_before, target) in
        [("2026-03-02T19:29:00Z", "often"), ("2026-03-10T10:59:00Z", "by-noon"), ("2026-03-10T11:59:00Z", "weekly")]
    {
        assert_eq!(hub.report_at(minute_before, &pve, &report), NOTHING);
        assert_eq!(hub.report(1, &pve, &report), [format!("raised backup_missed acme~pve {target}")]);
    }
}

#[test]
fn storage_that_is_relied_on_a_restore_test_and_a_tunnel_each_have_an_alert() {
    let hub = TestHub::watching();
    let host = hub.host("box");
    let storage = |reachable: bool| {
        let roles = [("a", json!("data")), ("b", json!("wiped")), ("c", Value::Null)];
        json!({"storage_targets": roles.map(|(id, role)| json!({"durable_id": id, "role": role, "reachable": reachable}))})
    };
    let tested = |ok: bool| json!({"backups": [{"target": "a", "last_restore_test": {"ok": ok}}]});
    for (ill, minutes, well, alert) in [
        (storage(false), 2, storage(true), "storage_unreachable box a"),
        (tested(false), 0, tested(true), "restore_test_failed box a"),
        (json!({"tunnel": {"healthy": false}}), 5, json!({"tunnel": {"healthy": true}}), "tunnel_unhealthy box"),
    ] {
        assert_eq!(hub.report(minutes, &host, &ill), NOTHING);
        assert_eq!(hub.report(1, &host, &ill), [format!("raised {alert}")]);
        // An agent that has just started, and has not looked yet.
        assert_eq!(hub.report(1, &host, &json!({"management": {}})), NOTHING);
        assert_eq!(hub.report(1, &host, &well), [format!("resolved {alert}")]);
    }
    // A tunnel that is taken away has not recovered.
    assert_eq!(hub.report(6, &host, &json!({"tunnel": {"healthy": false}})), ["raised tunnel_unhealthy box"]);
    assert_eq!(hub.report(1, &host, &json!({"management": {"blocked": []}})), NOTHING);
    assert_eq!(hub.admin.column("/alerts", "kind"), NOTHING);
}
