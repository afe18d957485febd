//! A store or a sweep that fails is told once, and so is its recovery.

use cairn_tests::{Fault, NOTHING, Op, TestHub};
use serde_json::json;

use super::{banner, troubles};

fn fail_to_sweep(hub: &TestHub, minutes: usize) -> Vec<String> {
    for _ in 0..minutes {
        hub.world.advance(60);
        hub.world.try_sweep().unwrap_err();
    }
    hub.told()
}

#[test]
fn a_store_that_is_away_is_told_once_from_memory() {
    let hub = TestHub::watching();
    hub.world.store.on_request(|_, _| Some(Fault::Fail));
    assert_eq!(fail_to_sweep(&hub, 1), NOTHING, "one failure is no outage");
    assert_eq!(fail_to_sweep(&hub, 5), ["raised store_failing"]);
    hub.world.store.heal();
    assert_eq!(hub.wait(3), ["resolved store_failing"]);
    assert_eq!(hub.admin.column("/alert-history", "kind"), ["store_failing"]);
}

#[test]
fn a_store_that_takes_no_write_shows_on_pages_and_fails_the_check() {
    let hub = TestHub::watching();
    hub.admin.add_customer("acme");
    let (web, limited) = (hub.host("web"), hub.admin.add_user("u", "viewer", json!(["acme"])));
    assert_eq!(hub.terminal().run("status --check").code, Some(0));
    hub.world.store.on_request(|op, _| (op == Op::Put).then_some(Fault::Fail));
    let tries = hub.world.store.count(|| web.heartbeat().refused(503, "store_unavailable")).put;
    assert!((4..25).contains(&tries), "{tries}");

    assert_eq!(fail_to_sweep(&hub, 2), ["raised store_failing"]);
    assert!(banner(&hub.admin, "/alerts").contains("an injected fault"));
    let vague = banner(&limited, "/");
    assert!(vague.contains("Store failing") && !vague.contains("injected"), "{vague}");
    let status = hub.terminal().run("status --check");
    assert!(status.code == Some(8) && status.stderr.contains("store_failing"), "{}", status.stderr);
}

#[test]
fn a_failing_sweep_is_told_once_although_each_runs_in_a_new_process() {
    let hub = TestHub::watching();
    for _ in 0..4 {
        let world = hub.world.twin();
        world.store.on_request(|op, key| (op == Op::List && key == "hosts/").then_some(Fault::Fail));
        world.advance(60);
        world.try_sweep().unwrap_err();
    }
    assert_eq!((hub.told(), troubles(&hub.admin)), (vec!["raised sweep_failing".into()], vec!["sweep_failing".into()]));
    assert!(banner(&hub.admin, "/tokens").contains("Sweep failing"));
    hub.world.advance(60);
    hub.world.twin().sweep();
    assert_eq!((hub.told(), troubles(&hub.admin)), (vec!["resolved sweep_failing".into()], vec![]));
}

#[test]
fn having_no_channel_is_said_to_those_who_could_add_one_and_costs_a_page_one_read() {
    let hub = TestHub::default();
    hub.world.sweep();
    assert!(banner(&hub.admin, "/settings").contains(r#"href="/channels""#));
    assert!(!banner(&hub.admin.add_user("u", "viewer", json!(null)), "/").contains("channel"));
    assert_eq!(hub.terminal().run("status --check").code, Some(0));
    hub.webhook(json!({}));
    assert!(!banner(&hub.admin, "/settings").contains("channel"));
    let gets = |path| hub.world.store.count(|| hub.admin.send("GET", path, b"")).get;
    assert_eq!(gets("/users"), gets("/api/v1/users") + 1);
}
