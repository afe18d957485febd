//! The command line and the pages.

use cairn_tests::{Process, Terminal, TestHub, id, utf16};
use serde_json::json;

use crate::dashboard::browser::{MARKUP, script};

#[test]
fn triggers_rules_and_events_are_managed_from_a_terminal() {
    let hub = TestHub::with_trigger();
    hub.host_with_action("default", "box", &["web"]);
    let terminal = Terminal::as_admin(&hub.world);
    terminal.write("schema.json", utf16("{\"required\": [\"n\"]}\r\n"));
    terminal.ok("triggers create door.opened --schema schema.json");
    terminal
        .ok("rules create fixer --trigger door.opened --when n:greater_than=1 --action fix --tag web --all-customers \
        --param dry-run=true --param-from first=0 --param first=a");
    terminal.ok("rules create teller --trigger core.timer --trigger-param every_seconds=60 --notify hook");
    terminal.fails("rules create both --trigger core.timer --notify hook --tag web", 2, "cannot be used with");
    let listed = terminal.lines("rules list --trigger door.opened");
    assert!(listed[1].ends_with("fixer yes door.opened n:greater_than=1 run fix on tag=web"), "{listed:?}");

    terminal.fails("events raise door.opened", 2, "missing properties 'n'");
    let event = id(&terminal.json("events raise door.opened n=2 by=\u{202e}x"));
    assert!(terminal.lines("events")[1].ends_with(r#"door.opened 0 dispatched {"by":"\u{202e}x","n":2}"#));
    assert_eq!(terminal.lines(&format!("events show {event}")).last().unwrap(), "fixer dispatched - box");
    assert_eq!(hub.admin.items("/executions")[0]["parameters"], json!({"dry-run": true, "first": "a"}));
    assert!(terminal.column("events list --rule teller", "id").is_empty());

    assert_eq!(terminal.json("rules disable fixer")["enabled"], false);
    terminal.pipe(r#"{"name": "old"}"#, "rules edit fixer -").succeeded();
    assert!(terminal.json("triggers edit door.opened --no-schema")["payload_schema"].is_null());
    terminal.fails("triggers delete door.opened --yes", 6, "delete its rules first");
    terminal.ok("rules delete old --yes");
    terminal.ok("triggers delete door.opened --yes");
    assert_eq!(terminal.column("rules", "name"), ["teller"]);
}

#[test]
fn a_trigger_a_rule_and_an_event_are_made_in_chromium() {
    let hub = TestHub::with_trigger();
    hub.host_with_action("default", "box", &["web"]);
    Process::run(script("events.py", &hub.world.url, &hub.world.place).env("MARKUP", MARKUP)).succeeded();
    assert_eq!(hub.executions(), ["box waiting"]);
    let rule = hub.admin.items("/rules").remove(0);
    assert_eq!([&rule["notify"]["channel"], &rule["conditions"]], [&hub.channel, &json!([])]);
}
