use serde_json::{Value, from_value, json};

use super::*;

fn at(time: &str) -> Timestamp {
    format!("2026-{time}:00Z").parse().unwrap()
}

fn silence(mut fields: Value) -> Silence {
    let usual = json!({
        "id": "s", "purpose": "silence", "holds_critical": true, "starts_at": at("03-01T00:00"), "created_by": "ann",
    });
    for (name, value) in usual.as_object().unwrap() {
        fields.as_object_mut().unwrap().entry(name).or_insert(value.clone());
    }
    from_value(fields).unwrap()
}

#[test]
fn a_silence_covers_the_alerts_that_fit_all_of_its_filters() {
    let now = at("03-02T12:00");
    let alert = |host: Option<&str>, kind: &str, severity: &str, subject: Option<&str>| -> AlertView {
        let alert = json!({
            "id": "a", "host": host, "kind": kind, "severity": severity, "subject": subject, "summary": "",
            "since": now, "raised_at": now, "withdrawn": false, "flapping": false, "silenced": false, "notified": false,
        });
        from_value(alert).unwrap()
    };
    let alerts = [
        ("disk", alert(Some("web"), "disk_space", "critical", Some("/mnt/a")), vec!["prod".parse().unwrap()]),
        ("stale", alert(Some("acme~db"), "host_stale", "warning", None), vec![]),
        ("token", alert(None, "token_expiring", "warning", Some("ci")), vec![]),
    ];
    for (filters, covered) in [
        (json!({}), "disk stale token"),
        (json!({"holds_critical": false}), "stale token"),
        (json!({"customer": "acme"}), "stale"),
        (json!({"customer": "default"}), "disk"),
        (json!({"host": "WEB"}), "disk"),
        (json!({"tag": "prod"}), "disk"),
        (json!({"kind": "host_down"}), "stale"),
        (json!({"subject": "/mnt/*"}), "disk"),
        (json!({"tag": "prod", "kind": "host_down"}), ""),
        (json!({"starts_at": now}), "disk stale token"),
        (json!({"starts_at": now.plus_seconds(1)}), ""),
        (json!({"ends_at": now}), ""),
    ] {
        let silences = Silences { items: vec![silence(filters.clone())] };
        let found = alerts.iter().filter(|(_, alert, tags)| silences.cover(alert, tags, now)).map(|(name, ..)| *name);
        assert_eq!(Vec::from_iter(found).join(" "), covered, "{filters}");
    }
}

#[test]
fn repeating_hours_go_by_the_local_clock_and_belong_to_the_day_on_which_they_begin() {
    let nights = json!({"from": "22:00", "to": "07:00", "time_zone": "Europe/Budapest"});
    let mondays = json!({"from": "23:00", "to": "01:00", "time_zone": "UTC", "days": ["mon"]});
    let lunch = json!({"from": "12:00", "to": "13:00", "time_zone": "UTC"});
    for (repeat, first, end) in [
        (&nights, "03-02T21:00", "03-03T06:00"),
        // The clocks go forward in the first of these nights, and back in the second.
        (&nights, "03-28T21:00", "03-29T05:00"),
        (&nights, "10-24T20:00", "10-25T06:00"),
        (&mondays, "03-02T23:00", "03-03T01:00"),
        (&lunch, "03-02T12:00", "03-02T13:00"),
    ] {
        let times = [at(first).plus_seconds(-1), at(first), at(end).plus_seconds(-1), at(end)];
        let silence = silence(json!({"repeat": repeat}));
        assert_eq!(times.map(|time| silence.is_in_force(time)), [false, true, true, false], "{first}");
    }
    let silence = silence(json!({"repeat": mondays}));
    assert_eq!(["03-02T00:30", "03-03T23:30"].map(|time| silence.is_in_force(at(time))), [false; 2]);
}
