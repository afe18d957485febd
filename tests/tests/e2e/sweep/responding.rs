//! Acknowledging, silences, maintenance windows, quiet hours, reminders and alert history.

use cairn_tests::{NOTHING, TestHub};
use serde_json::{Value, json};

use super::disk;

fn alert_path(hub: &TestHub) -> String {
    format!("/alerts/{}", hub.admin.column("/alerts", "id")[0])
}

fn quiet_nights(hub: &TestHub) {
    let repeat = json!({"from": "22:00", "to": "07:00", "time_zone": "Europe/Budapest"});
    hub.admin.post("/silences", json!({"purpose": "quiet_hours", "repeat": repeat})).expect(201);
}

#[test]
fn reminders_stop_when_acknowledged_and_start_again_when_it_gets_worse() {
    let hub = TestHub::watching();
    hub.set(json!({"remind_after_seconds": 300}));
    let web = hub.host("web");
    assert_eq!(hub.report(6, &web, &disk(91)), ["raised disk_space web /", "reminder disk_space web /"]);
    let acknowledge = format!("{}/acknowledge", alert_path(&hub));
    assert_eq!(hub.admin.post(&acknowledge, json!({"note": "on it"})).expect(200)["acknowledged"]["by"], "admin");
    assert_eq!(hub.report(11, &web, &disk(91)), NOTHING);
    assert_eq!(hub.report(6, &web, &disk(99)), ["escalated disk_space web /", "reminder disk_space web /"]);

    hub.admin.post(&acknowledge, json!({})).expect(200);
    assert_eq!(hub.admin.delete(&acknowledge).expect(200)["acknowledged"], Value::Null);
    hub.admin.post(&acknowledge, json!({})).expect(200);
    assert_eq!(hub.report(1, &web, &disk(10)), ["resolved disk_space web /"]);
    hub.admin.post(&acknowledge, json!({})).refused(404, "not_found");
    assert_eq!(hub.admin.column("/audit?action=alert", "action").len(), 4);
}

#[test]
fn a_silenced_alert_still_shows_and_what_is_left_is_told_when_the_silence_ends() {
    let hub = TestHub::watching();
    let (web, db) = (hub.host("web"), hub.host("db"));
    hub.report(1, &web, &disk(91));
    hub.admin.post(&format!("{}/silence", alert_path(&hub)), json!({"minutes": 5})).expect(201);
    assert_eq!(hub.report(3, &web, &disk(99)), NOTHING);
    assert_eq!(hub.admin.items("/alerts")[0]["silenced"], true);
    assert_eq!(hub.report(1, &db, &disk(99)), ["raised disk_space db /"]);
    assert_eq!(hub.wait(1), ["escalated disk_space web /"]);
    assert_eq!(hub.admin.column("/silences", "id"), NOTHING);
}

#[test]
fn what_comes_and_goes_within_a_maintenance_window_is_only_in_history() {
    let hub = TestHub::watching();
    hub.set(json!({"stale_after_seconds": 120}));
    let [back, _lost] = ["back", "lost"].map(|name| hub.host_with(json!({"name": name, "tags": ["rack1"]})));
    let window = json!({"purpose": "maintenance", "tag": "rack1", "starts_at": "2026-03-02T12:01:00Z", "minutes": 10});
    assert_eq!(hub.admin.post("/silences", window).expect(201)["in_force"], false);
    assert_eq!([hub.wait(5), hub.report(5, &back, &json!({}))].concat(), NOTHING);
    assert_eq!(hub.report(1, &back, &json!({})), ["raised host_stale lost"]);
    let [ended] = hub.admin.items("/alert-history").try_into().unwrap();
    assert_eq!((&ended["host"], &ended["notified"]), (&json!("back"), &json!(false)));
}

#[test]
fn a_recovery_is_sent_exactly_when_its_alert_was() {
    let hub = TestHub::watching();
    quiet_nights(&hub);
    let web = hub.host("web");
    let at = |time: &str, used| hub.report_at(&format!("2026-03-{time}:00Z"), &web, &disk(used));
    assert_eq!(at("02T20:59", 91), ["raised disk_space web /"]);
    assert_eq!(at("02T21:30", 50), ["resolved disk_space web /"]);
    assert_eq!([at("02T23:00", 91), at("03T05:00", 50), at("03T07:00", 50)].concat(), NOTHING);
    assert_eq!(at("03T23:00", 99), ["raised disk_space web /"], "what is critical does not wait");
}

#[test]
fn a_weekly_window_belongs_to_the_day_on_which_it_begins() {
    let hub = TestHub::watching();
    let repeat = json!({"from": "23:00", "to": "01:00", "days": ["mon"]});
    hub.admin.post("/silences", json!({"purpose": "maintenance", "repeat": repeat})).expect(201);
    let in_force = |time: &str| {
        hub.world.set_time(format!("2026-03-{time}:00Z").parse().unwrap());
        hub.admin.items("/silences")[0]["in_force"] == true
    };
    assert_eq!(
        ["02T22:59", "02T23:00", "03T00:59", "03T01:00", "03T23:30"].map(in_force),
        [false, true, true, false, false]
    );
    for wrong in
        [json!({}), json!({"ends_at": "2026-01-01T00:00:00Z"}), json!({"repeat": {"from": "25:00", "to": "01:00"}})]
    {
        hub.admin.post("/silences", wrong).refused(400, "invalid_request");
    }
}

#[test]
fn history_is_paged_across_days_filtered_and_expired() {
    let hub = TestHub::watching();
    let (web, db) = (hub.host("web"), hub.host("db"));
    hub.alert_rule(json!({"kind": "host_down", "enabled": false}));
    for (day, host) in [(3, &web), (4, &db), (5, &web)] {
        let time: cairn_protocol::Timestamp = format!("2026-03-0{day}T09:59:00Z").parse().unwrap();
        hub.world.live_through(time.seconds_since(hub.world.now()));
        hub.report(1, host, &disk(99));
        hub.report(1, host, &disk(1));
    }
    let first = hub.admin.get("/alert-history?limit=2").expect(200);
    let rest = hub.admin.get(&format!("/alert-history?limit=2&cursor={}", first["next"].as_str().unwrap())).expect(200);
    assert_eq!((&first["items"][1]["host"], &rest["next"]), (&json!("db"), &Value::Null));
    assert_eq!(rest["items"][0]["raised_at"], "2026-03-03T10:00:00.000Z");
    assert_eq!(hub.admin.items("/alert-history?host=web").len(), 2);
    assert_eq!(hub.admin.column("/alert-history?from=2026-03-04T00:00:00Z&to=2026-03-05T00:00:00Z", "host"), ["db"]);

    hub.set(json!({"alert_retention_days": 1}));
    hub.world.advance(3600);
    hub.world.sweep();
    assert_eq!(hub.admin.column("/alert-history", "host"), ["web", "db"]);
}

#[test]
fn someone_limited_to_a_customer_neither_sees_nor_silences_the_rest() {
    let hub = TestHub::watching();
    hub.admin.post("/customers", json!({"id": "acme", "name": "Acme"})).expect(201);
    let (other, own) = (hub.host("other"), hub.host_with(json!({"name": "own", "customer": "acme"})));
    hub.admin.post("/service-accounts", json!({"name": "other", "scope": "sensor", "ttl_hours": 1})).expect(201);
    hub.alert_rule(json!({"kind": "cpu", "host": "other"}));
    hub.set(json!({"sweep_ping_url": format!("{}/other", hub.world.url)}));
    hub.alert_rule(json!({"kind": "cpu", "tag": "other"}));
    hub.admin.post("/silences", json!({"tag": "other", "minutes": 60})).expect(201);
    for (host, used) in [(&other, 99), (&other, 1), (&own, 91), (&other, 99)] {
        hub.report(1, host, &disk(used));
    }
    let limited =
        hub.admin.as_holder_of(&hub.admin.post("/tokens", json!({"name": "t", "customers": ["acme"]})).expect(201));
    for path in ["/alerts", "/alert-history", "/alert-rules", "/silences", "/state", "/metrics", "/hosts", "/settings"]
    {
        assert!(hub.admin.get(path).text.contains("other") && !limited.get(path).text.contains("other"), "{path}");
    }
    let counts = limited.get("/state").expect(200)["counts"].take();
    assert_eq!(
        (&counts["hosts"], &counts["critical_alerts"], &counts["warning_alerts"]),
        (&json!(1), &json!(0), &json!(1))
    );
    for action in ["acknowledge", "silence"] {
        limited.post(&format!("{}/{action}", alert_path(&hub)), json!({})).refused(404, "not_found");
    }
    limited.post("/silences", json!({"host": "other", "minutes": 5})).refused(404, "not_found");
    limited.delete(&format!("/silences/{}", hub.admin.column("/silences", "id")[0])).refused(404, "not_found");
    assert_eq!(limited.post("/silences", json!({"minutes": 5})).expect(201)["customer"], "acme");
}

#[test]
fn the_first_channel_is_told_what_is_open_and_a_second_is_not() {
    let hub = TestHub::default();
    let web = hub.host("web");
    hub.report(1, &web, &super::disk(99));
    for (name, told) in [("first", vec!["raised disk_space web /"]), ("second", vec![])] {
        hub.admin.post("/channels", json!({"name": name, "kind": "webhook", "url": hub.hook.url})).expect(201);
        assert_eq!(hub.report(2, &web, &super::disk(99)), told);
    }
}
