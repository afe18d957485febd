//! Real programs on the real clock.

use cairn_tests::{Client, HubProcess, Machine, Mock, Place, Process, eventually, notice_line};
use serde_json::{Value, json};

#[test]
fn a_real_agent_stops_and_restarts_and_two_hubs_tell_it_once_on_s3() {
    let place = Place::s3();
    let hubs = [(); 2].map(|()| HubProcess::spawn(HubProcess::command(&place, 0).args(["--sweep-every", "1"])));
    let (admin, hook) = (hubs[0].admin(), Mock::accepting());
    let channel = json!({"name": "hook", "kind": "webhook", "url": hook.url, "kinds": ["host_stale", "host_down"]});
    admin.post("/channels", channel).expect(201);
    let told = || hook.requests().iter().map(|message| notice_line(&message.json())).collect::<Vec<_>>();
    let wait_for = |count: usize| eventually("a notice", || (told().len() >= count).then_some(()));
    let set = |stale: u32, down: u32| {
        admin.patch("/settings", json!({"stale_after_seconds": stale, "down_after_seconds": down})).expect(200);
    };

    let agent = Machine::new(&hubs[1].url, &admin.add_host("web"));
    let running = agent.start();
    eventually("a report", || (admin.get("/hosts/web").expect(200)["status"] == "up").then_some(()));
    running.terminate();
    // Each stage is reached before the next is allowed, so a slow machine skips none.
    set(4, 3600);
    wait_for(1);
    set(4, 7);
    wait_for(2);
    let _running = agent.start();
    wait_for(3);
    set(1800, 3600);

    let swept = Process::run(place.command("cairn").args(["sweep", "--part", "1/2"])).succeeded();
    assert!(swept.starts_with("Swept: hosts 1, "), "{swept}");
    assert_eq!(told(), ["raised host_stale web", "escalated host_down web", "resolved host_recovered web"]);
}

/// A hub that sweeps only as it starts, its admin, and the webhook that it tells.
fn between_sweeps(place: &Place) -> (HubProcess, Client, Mock) {
    let hub = HubProcess::spawn(HubProcess::command(place, 0).args(["--sweep-every", "86400"]));
    let (admin, hook) = (hub.admin(), Mock::accepting());
    admin.post("/channels", json!({"name": "hook", "kind": "webhook", "url": hook.url})).expect(201);
    (hub, admin, hook)
}

fn wait_for(hook: &Mock, line: &str) {
    let has_it = |message: &Value| message["notices"].as_array().unwrap().iter().any(|it| notice_line(it) == line);
    eventually(line, || hook.bodies().iter().any(has_it).then_some(()));
}

#[test]
fn a_report_with_news_is_told_without_a_sweep() {
    let place = Place::directory();
    let (_hub, admin, hook) = between_sweeps(&place);
    let web = admin.with_token(&admin.add_host("web"));
    for (used, line) in [(91, "raised"), (99, "escalated"), (10, "resolved")] {
        web.post("/host-report", super::disk(used)).expect(200);
        wait_for(&hook, &format!("{line} disk_space web /"));
    }
}

#[test]
fn a_server_tells_of_silence_and_its_end_without_a_sweep() {
    let place = Place::directory();
    let (_hub, admin, hook) = between_sweeps(&place);
    admin.patch("/settings", json!({"stale_after_seconds": 2, "down_after_seconds": 3600})).expect(200);
    let web = admin.with_token(&admin.add_host("web"));
    web.beat();
    wait_for(&hook, "raised host_stale web");
    eventually("its return", || {
        web.beat();
        admin.items("/alerts").is_empty().then_some(())
    });
    wait_for(&hook, "resolved host_recovered web");
}
