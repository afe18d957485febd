//! `cairn desired status` and `--wait`: converged, and an exit of 0, only while it is so.

use cairn_tests::{
    PlayedHost, Process, Terminal, World, eventually,
    played_host::{db, web},
};
use serde_json::{Value, json};

const STATUS: &str = "desired status box";

fn report_with(site: &mut PlayedHost, state: &str) {
    let item = json!({"item": "guest db", "state": state, "message": "as it says"});
    site.account.items = serde_json::from_value(json!([item])).unwrap();
    site.account.converged_generation = Some(site.published().stamp.generation);
    site.converge();
}

fn converged(world: &World) -> (Terminal, PlayedHost) {
    let (terminal, mut site) = (Terminal::as_admin(world), PlayedHost::new(world));
    site.publish(&[db()]);
    report_with(&mut site, "converged");
    assert!(terminal.lines(STATUS).contains(&"State: converged".into()));
    (terminal, site)
}

fn page_of(site: &PlayedHost) -> String {
    site.admin.send("GET", "/hosts/box", b"").text
}

/// The API, the CLI and the page agree, and none of them calls the host or its guest converged.
#[track_caller]
fn assert_state(terminal: &Terminal, site: &PlayedHost, state: &str, words: &str) -> Vec<String> {
    assert_eq!(site.admin.get("/hosts/box").expect(200)["convergence"]["state"], state);
    let printed: Value = serde_json::from_str(&terminal.run(&format!("{STATUS} --json")).stdout).unwrap();
    assert_eq!(printed["state"], state);
    let lines = terminal.unwell(STATUS, words);
    assert!(lines.iter().all(|line| !line.starts_with("guest db converged")), "{lines:#?}");
    let page = page_of(site);
    assert!(page.contains(words) && !page.contains(">converged<"), "{page}");
    lines
}

#[test]
fn nothing_that_an_earlier_agent_said_counts() {
    let world = World::default();
    let (terminal, mut site) = converged(&world);
    let token = site.admin.post("/hosts/box/restore", json!({})).expect(201)["token"].take();
    let request = json!({"name": "box", "enrolment_token": token, "restore": true});
    site.agent = site.admin.as_holder_of(&world.guest.post("/enrol", request).expect(201));
    let lines = assert_state(&terminal, &site, "waiting_for_agent", "waiting for the new agent");
    assert!(!lines.concat().to_lowercase().contains("converged"), "{lines:#?}");
    assert_eq!(site.admin.get("/hosts/box").expect(200)["report"]["management"], Value::Null);
    site.publish(&[]);
    assert_eq!(site.admin.items("/ops").len(), 0, "an op was made for the lost machine");
    site.publish(&[db()]);
    report_with(&mut site, "converged");
    terminal.ok(STATUS);

    world.advance(1);
    site.agent = site.admin.as_holder_of(&site.admin.post("/hosts/box/rotate", json!({})).expect(200));
    assert_state(&terminal, &site, "waiting_for_agent", "has a new token");
    site.report();
    terminal.ok(STATUS);
}

#[test]
fn nor_does_an_old_report_or_one_about_another_state() {
    let world = World::default();
    let (terminal, mut site) = converged(&world);
    world.advance(1830);
    assert_state(&terminal, &site, "not_reporting", "not reporting");
    site.agent.post("/host-report", json!({})).expect(200);
    assert_state(&terminal, &site, "not_reporting", "not reporting");

    site.account.desired.as_mut().unwrap().epoch = "earlier".into();
    site.report();
    assert_state(&terminal, &site, "not_fetched", "not fetched yet");
    report_with(&mut site, "converged");
    site.publish(&[db(), web(1)]);
    assert_state(&terminal, &site, "not_fetched", "not fetched yet");
}

#[test]
fn a_held_or_undone_guest_is_not_converged_and_undo_points_are_shown() {
    let world = World::default();
    let (terminal, mut site) = converged(&world);
    let point = json!({
        "id": "p1", "guest": "db", "taken_at": world.now(), "kept_until": world.now().plus_seconds(86_400),
        "before": "move it to <b>17", "size_bytes": 2048,
    });
    site.account.undo_points = serde_json::from_value(json!([point])).unwrap();
    site.report();
    let row = "db 2026-03-02T12:00:00Z move it to <b>17 2026-03-03T12:00:00Z 2.0 KiB cairn-agent undo db --to p1";
    assert_eq!(terminal.lines(STATUS).last().unwrap(), row);
    let page = page_of(&site);
    assert!(
        page.contains("cairn-agent undo db --to p1") && page.contains("&lt;b&gt;17") && page.contains(">converged<")
    );
    for (state, words) in [("held", "held: its data is missing"), ("undone", "undone on the host")] {
        report_with(&mut site, state);
        assert_state(&terminal, &site, state, words);
        terminal.unwell(&format!("{STATUS} --wait"), "guest db: as it says");
    }
}

#[test]
fn a_wait_ends_well_only_when_its_own_generation_has_converged() {
    let world = World::default();
    let (terminal, mut site) = converged(&world);
    let apply = |tag: u32| {
        terminal.write("box.json", json!({"guests": [db(), web(tag)]}).to_string());
        let waiting = Process::start(&mut terminal.command("desired apply box box.json --yes --wait"));
        eventually("the wait", || waiting.stderr().contains("not fetched yet").then_some(()));
        waiting
    };
    let waiting = apply(1);
    terminal.unwell("desired apply box box.json --wait --timeout 1s", "not fetched yet");
    report_with(&mut site, "converged");
    assert!(waiting.wait().stderr.ends_with("box has converged to generation 2.\n"));

    let waiting = apply(2);
    site.publish(&[db()]);
    report_with(&mut site, "converged");
    let overtaken = waiting.wait();
    assert!(overtaken.code == Some(6) && overtaken.stderr.contains("generation 4 has replaced 3"), "{overtaken:?}");
}
