//! `cairn alerts`.

use cairn_tests::{Client, Terminal, World};
use serde_json::json;

struct Scene {
    world: World,
    terminal: Terminal,
    host: Client,
}

impl Scene {
    fn new() -> Self {
        let world = World::default();
        let terminal = Terminal::as_admin(&world);
        let host = world.guest.with_token(&terminal.ok("hosts create web --tags eu"));
        Self { world, terminal, host }
    }

    /// A minute passes, and the host reports a disk this full. Answers with the open alerts' ids.
    fn fill(&self, mount: &str, percent: u32) -> Vec<String> {
        self.world.advance(60);
        let report = json!({"disks": [{"mount": mount, "total_bytes": 100, "used_bytes": percent}]});
        self.host.post("/host-report", report).expect(200);
        self.world.sweep();
        self.terminal.column("alerts", "id")
    }

    fn is_silenced(&self) -> bool {
        self.terminal.json("alerts")["items"][0]["silenced"].as_bool().unwrap()
    }
}

#[test]
fn an_alert_is_listed_acknowledged_and_then_found_in_history() {
    let scene = Scene::new();
    let (terminal, [id]) = (&scene.terminal, <[_; 1]>::try_from(scene.fill("/\u{1b}[2J", 99)).unwrap());
    assert_eq!(terminal.column("alerts list --host web --kind disk_space --severity critical", "id"), [id.as_str()]);
    assert_eq!(terminal.column("alerts list --severity warning", "id"), [""; 0]);
    terminal.fails("alerts list --kind disk", 2, "disk_space");

    assert_eq!(terminal.json(&format!("alerts ack {id} --note ordered"))["acknowledged"]["note"], "ordered");
    let row = &terminal.lines("alerts")[1];
    assert!(row.starts_with(&format!("{id} critical disk_space web 2026-03-02T12:01:00Z acked:admin ")), "{row}");
    assert!(!row.contains('\u{1b}'));
    terminal.ok(&format!("alerts unack {id}"));
    assert!(!terminal.ok("alerts").contains("acked"));

    while !scene.fill("/\u{1b}[2J", 10).is_empty() {
        assert!(scene.world.now().to_string().as_str() < "2026-03-02T13", "the alert does not end");
    }
    terminal.fails(&format!("alerts ack {id}"), 5, "no such open alert");
    assert_eq!(terminal.column("alerts history --host web --since 2h", "id"), [id]);
    assert!(terminal.lines("alerts history")[1].contains(" critical disk_space web "));
    assert_eq!(terminal.column("alerts history --until 2h", "id"), [""; 0]);
}

#[test]
fn one_alert_is_silenced_until_that_is_ended() {
    let scene = Scene::new();
    let (terminal, id) = (&scene.terminal, scene.fill("/", 99).remove(0));
    terminal.fails(&format!("alerts silence {id} --tag eu"), 2, "cannot be used with");
    let silence = terminal.json(&format!("alerts silence {id} --for 90s"));
    assert_eq!(silence["ends_at"], "2026-03-02T12:03:00.000Z");
    assert!(scene.is_silenced());
    terminal.ok(&format!("alerts unsilence {}", silence["id"].as_str().unwrap()));
    assert!(!scene.is_silenced());
}

#[test]
fn windows_are_planned_and_holding_everything_back_needs_consent() {
    let scene = Scene::new();
    let terminal = &scene.terminal;
    terminal.fails("alerts silence --host web", 2, "--for, --until or --daily");
    terminal.fails("alerts silence --for 1h", 2, "--yes");
    terminal.fails("alerts quiet-hours --daily 22:00-07:00 --critical hold", 2, "--yes");
    terminal.ok("alerts maintenance --tag eu --from 2m --for 2h --note upgrade");
    terminal.ok("alerts quiet-hours --daily 22:00-07:00 --days sat,sun --time-zone Europe/Budapest");
    let rows = terminal.lines("alerts silences");
    let expected = [
        "maintenance tag=eu all 2026-03-02T12:02:00Z 2026-03-02T14:02:00Z - no upgrade",
        "quiet_hours everything warnings 2026-03-02T12:00:00Z never sat,sun 22:00-07:00 Europe/Budapest no -",
    ];
    assert_eq!(rows[1..].iter().map(|row| row.split_once(' ').unwrap().1).collect::<Vec<_>>(), expected);

    scene.fill("/", 99);
    assert!(!scene.is_silenced());
    scene.fill("/", 99);
    assert!(scene.is_silenced());
}

#[test]
fn a_rule_that_is_set_raises_alerts_and_can_be_deleted() {
    let scene = Scene::new();
    let terminal = &scene.terminal;
    let rule =
        terminal.json("alerts rules set disk_space --tag eu --subject /mnt/* warning=50 critical=null clear=40.5");
    let id = rule["id"].as_str().unwrap();
    let row = format!("{id} disk_space subject=/mnt/* tag=eu yes clear=40.5 for_seconds=0 warning=50");
    assert_eq!(terminal.lines("alerts rules")[1], row);
    assert_eq!(scene.fill("/mnt/data", 60).len(), 1);

    terminal.fails("alerts rules set cpu warnign=50", 2, "warnign");
    terminal.ok(&format!("alerts rules delete {id} --yes"));
    assert!(terminal.column("alerts rules list", "id").iter().all(|id| id.starts_with("default-")));
}
