//! Backup deadlines, in the customer's time zone and across changes of the clocks.

use cairn_tests::Client;
use serde_json::{Value, json};

use super::rig::{NOTHING, Rig};

fn in_budapest(rig: &Rig) -> Client {
    rig.admin.post("/customers", json!({"id": "acme", "name": "Acme", "time_zone": "Europe/Budapest"})).expect(201);
    rig.host_with(json!({"name": "pve", "customer": "acme"}))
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
        let rig = Rig::default();
        let pve = in_budapest(&rig);
        assert_eq!(rig.report_at(before, &pve, &backup(last, true)), NOTHING);
        assert_eq!(rig.report_at(at, &pve, &backup(last, true)), ["raised backup_missed acme~pve usb"]);
        assert_eq!(rig.report(1, &pve, &backup(at, true)), ["resolved backup_missed acme~pve usb"]);
    }
}

#[test]
fn a_deadline_in_the_hour_that_is_skipped_or_repeated_falls_once() {
    let rig = Rig::default();
    let pve = in_budapest(&rig);
    rig.rule(json!({"kind": "backup_missed", "deadline": "02:30"}));
    let (spring, autumn) = (backup("2026-03-28T00:00:00Z", true), backup("2026-10-24T00:00:00Z", true));
    assert_eq!(rig.report_at("2026-03-29T01:29:00Z", &pve, &spring), NOTHING);
    assert_eq!(rig.report_at("2026-03-29T01:30:00Z", &pve, &spring), ["raised backup_missed acme~pve usb"]);
    assert_eq!(rig.report_at("2026-10-25T00:29:00Z", &pve, &autumn), ["resolved backup_missed acme~pve usb"]);
    assert_eq!(rig.report(1, &pve, &autumn), ["raised backup_missed acme~pve usb"]);
    for second_time in ["2026-10-25T01:15:00Z", "2026-10-25T01:30:00Z"] {
        assert_eq!(rig.report_at(second_time, &pve, &autumn), NOTHING);
    }
}

#[test]
fn a_backup_that_failed_is_not_also_missed() {
    let rig = Rig::default();
    let pve = in_budapest(&rig);
    assert_eq!(rig.report(1, &pve, &backup("2026-03-02T01:00:00Z", true)), NOTHING);
    let failed = backup("2026-03-04T01:00:00Z", false);
    assert_eq!(rig.report_at("2026-03-04T01:05:00Z", &pve, &failed), ["raised backup_failed acme~pve usb"]);
    assert_eq!(rig.last_message()["summary"], "The last backup to usb failed: no space");
    assert_eq!(rig.report_at("2026-03-04T09:00:00Z", &pve, &failed), NOTHING);
}

#[test]
fn a_new_target_has_a_whole_period_and_a_weekly_one_a_week() {
    let rig = Rig::default();
    let pve = in_budapest(&rig);
    rig.rule(json!({"kind": "backup_missed", "subject": "offsite", "every_days": 7}));
    let never = json!({"backups": [{"target": "usb"}, {"target": "offsite"}]});
    assert_eq!([rig.report(1, &pve, &never), rig.report_at("2026-03-03T08:00:00Z", &pve, &never)].concat(), NOTHING);
    assert_eq!(rig.report_at("2026-03-04T08:00:00Z", &pve, &never), ["raised backup_missed acme~pve usb"]);
    assert_eq!(rig.report_at("2026-03-10T07:59:00Z", &pve, &never), NOTHING);
    assert_eq!(rig.report(1, &pve, &never), ["raised backup_missed acme~pve offsite"]);
}
