//! Data that has no backup, backups that stop, a key with no escrow, and guests that the agent holds or works on.

use cairn_tests::{Client, NOTHING, TestHub, with};
use serde_json::{Value, json};

use crate::restore_window::{escrow, fingerprint};

fn guest(name: &str) -> Value {
    json!({"name": name, "kind": "docker", "state": "running", "spec": {"volumes": [{"name": "data"}]}})
}

/// Of a host whose guests `db` and `files` were backed up just now.
fn protected(hub: &TestHub) -> Value {
    let now = hub.world.now();
    json!({
        "guests": [guest("db"), guest("files")],
        "recovery": {"key_fingerprint": fingerprint(1), "restoring": false},
        "storage_targets": [{"durable_id": "d1", "name": "usb", "role": "backup", "every_hours": 24, "reachable": true}],
        "backups": [{
            "target": "d1", "last_success_at": now, "snapshots": [{"guest": "db", "at": now}, {"guest": "files", "at": now}],
        }],
    })
}

fn protected_host(hub: &TestHub) -> Client {
    let host = hub.host("box");
    host.post("/escrows", escrow(1, "a")).expect(201);
    assert_eq!(hub.report(1, &host, &protected(hub)), NOTHING);
    host
}

/// The report is sent now and again after that many minutes, and only the last makes the hub say anything.
#[track_caller]
fn told_after(hub: &TestHub, minutes: i64, host: &Client, report: &Value) -> Vec<String> {
    assert_eq!(hub.report(1, host, report), NOTHING);
    hub.world.advance((minutes - 2) * 60);
    assert_eq!(hub.report(1, host, report), NOTHING);
    let mut told = hub.report(1, host, report);
    told.sort();
    told
}

fn not_ready(hub: &TestHub) -> Vec<String> {
    hub.admin.column("/storage?only=not_ready", "host")
}

#[test]
fn data_with_no_backup_is_told_and_listed_until_it_has_one() {
    let unscheduled = json!([{"durable_id": "d1", "role": "backup", "reachable": true}]);
    let scheduled = json!([with(unscheduled[0].clone(), "every_hours", 24.into())]);
    for (targets, minutes, cause) in [
        (Value::Null, 10, "the host says nothing of its storage"),
        (json!([]), 10, "no storage has the role backup"),
        (unscheduled, 10, "no backup target has a policy"),
        (scheduled, 360, "none has succeeded"),
    ] {
        let hub = TestHub::watching();
        let host = hub.host("box");
        let stateless = json!({"name": "web", "kind": "docker", "spec": {"volumes": [], "has_other_data": false}});
        let report = json!({"guests": [guest("db"), stateless], "storage_targets": targets});
        assert_eq!(told_after(&hub, minutes, &host, &report), ["raised guest_unprotected box db"]);
        assert!(hub.last_message()["summary"].as_str().unwrap().contains(cause));
        assert_eq!(not_ready(&hub), ["box"]);

        // Neither an engine that does not answer nor a policy alone is a recovery.
        assert_eq!(hub.report(1, &host, &json!({"management": {}})), NOTHING);
        assert_eq!(not_ready(&hub), ["box"]);
        let mut report = protected(&hub);
        assert_eq!(hub.report(1, &host, &with(report.clone(), "backups", json!([{"target": "d1"}]))), NOTHING);
        report["recovery"].take();
        assert_eq!(hub.report(1, &host, &report), ["resolved guest_unprotected box db"]);
    }
}

#[test]
fn a_clock_that_was_ahead_stretches_no_grace() {
    let hub = TestHub::watching();
    let (host, today, report) = (hub.host("box"), hub.world.now(), json!({"guests": [guest("db")]}));
    hub.world.advance(86_400);
    host.post("/host-report", report.clone()).expect(200);
    hub.world.set_time(today);
    assert_eq!(told_after(&hub, 10, &host, &report), ["raised guest_unprotected box db"]);
}

#[test]
fn needs_backup_false_silences_that_guest_alone_and_reaches_no_agent() {
    let hub = TestHub::watching();
    let host = hub.host("box");
    let publish = |needs: [bool; 2]| {
        let spec = |name, needs| json!({"name": name, "kind": "docker", "image": "app:1", "needs_backup": needs});
        let state = json!({"guests": [spec("db", needs[0]), spec("cache", needs[1])]});
        hub.admin.put("/hosts/box/desired", state).expect(200)
    };
    publish([true, false]);
    let (served, report) = (host.get("/desired").expect(200), json!({"guests": [guest("db"), guest("cache")]}));
    assert!(!served.to_string().contains("needs_backup"), "{served}");
    assert_eq!(told_after(&hub, 10, &host, &report), ["raised guest_unprotected box db"]);

    let change = json!({"item": "guest db", "detail": "do not alert if it has no backup", "destructive": false});
    assert_eq!(publish([false, false])["changes"], json!([change]));
    assert_eq!(host.get("/desired").expect(200)["state"], served["state"]);
    assert_eq!(not_ready(&hub), NOTHING);
    assert_eq!(hub.report(1, &host, &report), NOTHING);
    assert_eq!(hub.admin.column("/alerts", "kind"), NOTHING);
    assert_eq!(hub.admin.get("/hosts/box/recovery").expect(200)["ready"], true);

    publish([false, true]);
    assert_eq!(not_ready(&hub), ["box"]);
    assert_eq!(hub.report(1, &host, &report), ["raised guest_unprotected box cache"]);
}

#[test]
fn a_key_that_has_backups_needs_an_escrow_of_its_own() {
    let hub = TestHub::watching();
    let host = hub.host("box");
    let unused = json!({"guests": [], "recovery": {"key_fingerprint": fingerprint(1)}});
    assert_eq!(told_after(&hub, 60, &host, &unused), NOTHING);
    for key in [1, 2] {
        let report = with(protected(&hub), "recovery", json!({"key_fingerprint": fingerprint(key)}));
        assert_eq!(told_after(&hub, 10, &host, &report), ["raised escrow_missing box"]);
        host.post("/escrows", escrow(key, "a")).expect(201);
        assert_eq!(hub.report(1, &host, &report), ["resolved escrow_missing box"]);
    }
}

#[test]
fn backups_that_leave_the_report_are_told_whatever_is_left_of_it() {
    let unprotected = ["raised guest_unprotected box db", "raised guest_unprotected box files"];
    let (stopped, guests) = (["raised backups_stopped box usb"], json!([guest("db"), guest("files")]));
    let no_policy = json!([{"durable_id": "d1", "name": "usb", "role": "backup", "reachable": true}]);
    for (report, expected) in [
        (json!({"guests": guests, "storage_targets": no_policy, "backups": []}), [&stopped[..], &unprotected].concat()),
        (json!({"guests": guests}), [&stopped[..], &unprotected].concat()),
        (json!({"uptime_seconds": 1_000_000}), stopped.into()),
        (json!({}), stopped.into()),
        // A target that was detached, and a host that has nothing left to lose.
        (json!({"guests": guests, "storage_targets": [], "backups": []}), unprotected.into()),
        (json!({"guests": []}), vec![]),
    ] {
        let hub = TestHub::watching();
        let host = protected_host(&hub);
        assert_eq!(told_after(&hub, 10, &host, &report), expected, "{report}");
        let mut ends = hub.report(1, &host, &protected(&hub));
        ends.sort();
        assert_eq!(ends, Vec::from_iter(expected.iter().map(|line| line.replace("raised", "resolved"))));
    }
}

#[test]
fn a_machine_that_takes_a_host_over_owes_its_backups() {
    let hub = TestHub::watching();
    protected_host(&hub);
    let token = hub.admin.post("/hosts/box/restore", json!({})).expect(201)["token"].take();
    let request = json!({"name": "box", "enrolment_token": token, "restore": true});
    let successor = hub.admin.as_holder_of(&hub.world.guest.post("/enrol", request).expect(201));
    assert_eq!(told_after(&hub, 10, &successor, &json!({"uptime_seconds": 1})), ["raised backups_stopped box usb"]);
    assert_eq!(not_ready(&hub), ["box"]);

    hub.admin.put("/hosts/box/desired", json!({"guests": []})).expect(200);
    assert_eq!(hub.run(1, || successor.beat()), NOTHING);
    assert_eq!(hub.admin.column("/alerts", "kind"), NOTHING);
}

#[test]
fn a_restore_that_does_not_end_is_one_alert() {
    let hub = TestHub::watching();
    let host = hub.host("box");
    let report = |restoring: bool| json!({"guests": [guest("db")], "recovery": {"restoring": restoring}});
    assert_eq!(told_after(&hub, 12 * 60, &host, &report(true)), ["raised backups_stopped box"]);
    assert!(hub.report(1, &host, &report(false)).contains(&"resolved backups_stopped box".into()));
}

#[test]
fn a_guest_that_is_left_out_is_named_and_a_target_that_stands_still_is_one_alert() {
    for (goes_on, expected) in [(true, "backups_stopped box files"), (false, "backup_missed box usb")] {
        let hub = TestHub::watching();
        let host = protected_host(&hub);
        let mut report = protected(&hub);
        let began = hub.world.now();
        // A round of backups takes time, so the guests' snapshots are older than the target's success.
        report["backups"][0]["last_success_at"] = json!(began.plus_seconds(600));
        if goes_on {
            hub.world.advance(86_400);
            report["backups"][0]["last_success_at"] = json!(began.plus_seconds(86_400));
            report["backups"][0]["snapshots"][0]["at"] = json!(began.plus_seconds(86_400));
        }
        let minutes = if goes_on { 6 * 60 - 1 } else { 30 * 60 + 9 };
        assert_eq!(told_after(&hub, minutes, &host, &report), [format!("raised {expected}")]);
        assert_eq!(hub.report(1, &host, &protected(&hub)), [format!("resolved {expected}")]);
    }
}

#[test]
fn an_agent_that_has_just_started_keeps_its_targets_schedule() {
    let hub = TestHub::watching();
    let host = protected_host(&hub);
    let mut weekly = protected(&hub);
    weekly["storage_targets"][0]["every_hours"] = 168.into();
    assert_eq!(told_after(&hub, 5 * 24 * 60, &host, &weekly), NOTHING);
    assert_eq!(hub.report(1, &host, &json!({"backups": weekly["backups"], "management": {}})), NOTHING);
}

fn with_item(guests: Value, state: &str) -> Value {
    let item = json!({"item": "guest db", "state": state, "message": "its volume data is gone: restore it"});
    let has_run = guests[0]["state"] == "running";
    let container = json!({"name": "cairn-db", "state": if has_run { "running" } else { "exited" }});
    json!({"guests": guests, "containers": [container], "management": {"items": [item], "blocked": []}})
}

fn db(state: &str) -> Value {
    json!([{"name": "db", "state": state}])
}

#[test]
fn a_held_guest_is_one_critical_alert_at_once_until_it_is_back() {
    for guests in [json!([]), db("absent"), Value::Null] {
        let hub = TestHub::watching();
        let host = hub.host("box");
        assert_eq!(hub.report(1, &host, &with_item(db("running"), "converged")), NOTHING);
        assert_eq!(hub.report(1, &host, &with_item(guests.clone(), "held")), ["raised guest_held box db"]);
        let notice = hub.last_message()["notices"][0].take();
        assert_eq!(notice["severity"], "critical");
        assert_eq!(notice["summary"], "The guest db is held: its volume data is gone: restore it");
        assert_eq!(hub.report(3, &host, &with_item(guests.clone(), "held")), NOTHING);
        assert_eq!(not_ready(&hub), ["box"]);
        for unsure in [json!({"management": {}}), with_item(guests.clone(), "working"), with_item(guests, "refused")] {
            assert_eq!(hub.report(1, &host, &unsure), NOTHING);
        }
        assert_eq!(hub.report(1, &host, &with_item(db("running"), "undone")), ["resolved guest_held box db"]);
    }
}

#[test]
fn a_guest_that_its_agent_has_stopped_to_work_on_is_not_down_for_an_hour() {
    let hub = TestHub::watching();
    let host = hub.host("box");
    assert_eq!(hub.report(1, &host, &with_item(db("running"), "converged")), NOTHING);
    assert_eq!(hub.report(61, &host, &with_item(db("stopped"), "working")), NOTHING);
    let told = hub.report(2, &host, &with_item(db("stopped"), "working"));
    assert_eq!(told, ["raised container_stopped box cairn-db", "raised guest_down box db"]);
}

#[test]
fn a_backup_that_is_dated_in_the_future_is_no_recent_backup() {
    let (target, db, files) = ("/last_success_at", "/snapshots/0/at", "/snapshots/1/at");
    for (dates, alert) in [(&[target, db, files][..], "backup_missed box usb"), (&[db], "backups_stopped box db")] {
        let hub = TestHub::watching();
        let (host, mut report) = (protected_host(&hub), protected(&hub));
        for date in dates {
            *report["backups"][0].pointer_mut(date).unwrap() = json!(hub.world.now().plus_seconds(86_400));
        }
        assert_eq!(hub.report(1, &host, &report), [format!("raised {alert}")]);
        assert!(hub.last_message()["summary"].as_str().unwrap().contains("in the future"));
        assert_eq!(hub.report(1, &host, &protected(&hub)), [format!("resolved {alert}")]);
    }
}

#[test]
fn backups_that_stop_are_told_with_their_own_cause() {
    let usb = |hours| json!({"storage_targets": [{"durable_id": "d1", "name": "usb", "role": "backup", "every_hours": hours}]});
    for (report, cause) in [
        (json!({}), "only heartbeats"),
        (usb(None), "no policy in force"),
        (usb(Some(24)), "does not report its backups"),
        (json!({"storage_targets": []}), "does not list it"),
        (json!({"uptime_seconds": 1_000_000}), "says nothing of its storage"),
    ] {
        let hub = TestHub::watching();
        assert_eq!(told_after(&hub, 10, &protected_host(&hub), &report), ["raised backups_stopped box usb"]);
        assert!(hub.last_message()["summary"].as_str().unwrap().contains(cause), "{cause}");
    }
}
