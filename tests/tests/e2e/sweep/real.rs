//! Real programs on the real clock.

use cairn_tests::{HubProcess, Machine, Mock, Place, Process, eventually, notice_line};
use serde_json::json;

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
