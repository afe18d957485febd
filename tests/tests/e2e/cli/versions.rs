//! The CLI against a hub of another version, which is today's hub with its replies rewritten.

use cairn_tests::{Mock, MockReply, Terminal, TestHub};
use serde_json::{Map, Value, json};

/// A hub with one host, whose disk is full.
fn troubled_hub() -> TestHub {
    let hub = TestHub::default();
    let disks = json!([{"mount": "/", "total_bytes": 100, "used_bytes": 99}]);
    let drives = json!([{"durable_id": "usb", "total_bytes": 2048, "available_bytes": 1024}]);
    hub.host("web").post("/host-report", json!({"disks": disks, "storage_targets": drives})).expect(200);
    hub.world.sweep();
    hub.cairn("alerts silence --kind cpu --for 1h");
    Terminal::as_admin(&hub.world).ok("tokens create ci");
    hub
}

/// A terminal that is logged in to the hub, and sees each object of each reply after `rewrite`.
fn behind(hub: &TestHub, rewrite: fn(&mut Map<String, Value>)) -> (Mock, Terminal) {
    fn visit(value: &mut Value, rewrite: fn(&mut Map<String, Value>)) {
        match value {
            Value::Array(items) => items.iter_mut().for_each(|item| visit(item, rewrite)),
            Value::Object(fields) => {
                fields.values_mut().for_each(|field| visit(field, rewrite));
                rewrite(fields);
            }
            _ => {}
        }
    }
    let admin = hub.admin.clone();
    let other = Mock::start(move |request| {
        let reply = admin.send(&request.method, &request.path, &request.body);
        let mut json = serde_json::from_str(&reply.text).unwrap();
        visit(&mut json, rewrite);
        Some(MockReply::new(reply.status, json))
    });
    let terminal = Terminal::with_token(&other.url, "a-token");
    (other, terminal)
}

#[test]
fn a_newer_hubs_fields_change_no_table_and_reach_json() {
    let hub = troubled_hub();
    let (_other, terminal) = behind(&hub, |fields| drop(fields.insert("novelty".into(), json!({"a": 1}))));
    let direct = Terminal::as_admin(&hub.world);
    for line in ["hosts", "hosts show web", "alerts", "alerts silences", "storage", "recovery", "tokens show ci"] {
        assert_eq!(terminal.ok(line), direct.ok(line), "{line}");
    }
    let (hosts, storage) = (terminal.json("hosts"), terminal.json("storage"));
    for object in [&hosts, &hosts["items"][0], &storage["items"][0], &terminal.json("tokens show ci")] {
        assert_eq!(object["novelty"], json!({"a": 1}), "{object}");
    }
}

#[test]
fn a_newer_hubs_status_words_and_alert_kinds_are_shown_as_they_are() {
    let hub = troubled_hub();
    let (_other, terminal) = behind(&hub, |fields| {
        for (name, word) in [("status", "asleep"), ("kind", "meteor"), ("severity", "dire"), ("role", "auditor")] {
            fields.entry(name).and_modify(|value| *value = word.into());
        }
    });
    let shown = [
        ("hosts", "web asleep 1 (dire)"),
        ("status", "web asleep 1 (dire)"),
        ("hosts show web", "Status: asleep"),
        ("alerts", " dire meteor web "),
        ("alerts silences", "kind=meteor"),
        ("alerts rules", " meteor fleet "),
        ("recovery", "web asleep"),
        ("users", "admin auditor"),
    ];
    for (line, words) in shown {
        let lines = terminal.lines(line);
        assert!(lines.iter().any(|printed| printed.contains(words)), "{line}: {lines:#?}");
    }
    assert!(terminal.run("storage").stderr.contains("The host web is asleep."));
}

#[test]
fn the_fields_that_version_0_1_0_lacks_are_shown_as_unknown() {
    const LACKING: [&str; 7] =
        ["max_hosts", "made_by", "convergence", "waiting_for_agent", "clock_doubt", "available_bytes", "undo_points"];
    let hub = troubled_hub();
    let (_other, terminal) = behind(&hub, |fields| fields.retain(|name, _| !LACKING.contains(&name.as_str())));
    let direct = Terminal::as_admin(&hub.world);
    for line in ["status", "hosts show web", "recovery", "backups web", "tokens"] {
        assert_eq!(terminal.ok(line), direct.ok(line), "{line}");
    }
    assert!(terminal.lines("tokens show ci").ends_with(&["Max hosts: -".into(), "Made by: -".into()]));
    assert!(terminal.lines("storage list web")[1].contains(" 2.0 KiB - - "));
    terminal.fails("desired status web", 1, "the hub is older than this program");
}
