//! `cairn guests`.

use cairn_tests::{PlayedHost, Terminal, World, utf16};
use serde_json::json;

#[test]
fn guests_apps_and_issues_are_listed_and_configs_are_set() {
    let world = World::default();
    let terminal = Terminal::as_admin(&world);
    let app = json!({"name": "mail", "version": "2", "state": "running", "metrics": {"queued": 3}});
    let issue = json!({"app": "mail", "message": "no \u{202e}relay", "count": 4});
    let report = json!({"cpu": {"used_pct": 12}, "apps": [app], "issues": [issue], "allowed_countries": []});
    PlayedHost::unmanaged(&world.admin(), "default", "box").make("app").post("/report", report).expect(200);
    world.sweep();
    assert_eq!(terminal.lines("guests")[1], "box.app up 2026-03-02T12:00:00Z - 12% - 1 1 all");
    assert_eq!(terminal.lines("guests apps --app mail")[1], "box.app mail running 2 - - 1");
    assert_eq!(terminal.lines("guests issues")[1], "box.app 2026-03-02T12:00:00Z mail error 4 no relay");
    assert!(terminal.ok("guests show box.app").contains("queued=3"));

    terminal.write("defaults.json", utf16("{\"a\": {\"b\": 1}}\r\n"));
    terminal.ok("guests set-config defaults.json --defaults");
    terminal.pipe(r#"{"a": {"c": 2}}"#, "guests set-config - --customer default").succeeded();
    assert_eq!(terminal.json("guests config")["config"], json!({"a": {"b": 1}}));
    assert_eq!(terminal.json("guests config --customer default")["config"], json!({"a": {"b": 1, "c": 2}}));
    terminal.fails("guests set-config defaults.json", 2, "--defaults");
}
