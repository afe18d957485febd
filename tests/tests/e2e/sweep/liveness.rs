//! The dead-man's switch.

use cairn_tests::{Client, Fault, Mock, MockReply, NOTHING, Op, TestHub, samples::batch};
use serde_json::json;

use super::disk;

#[test]
fn a_silent_host_is_stale_then_down_then_recovered_once_each() {
    let hub = TestHub::watching();
    let web = hub.host("web");
    hub.admin.add_host("never");
    // It has sent one report and named no interval, so it may be a script that runs four times an hour.
    assert_eq!((hub.wait(30), hub.status("web")), (vec![], json!("up")));
    assert_eq!(hub.wait(1), ["raised host_stale web"]);
    assert_eq!((hub.wait(29), hub.status("web")), (vec![], json!("stale")));
    assert_eq!(hub.wait(1), ["escalated host_down web"]);
    assert_eq!(hub.admin.column("/alerts", "kind"), ["host_down"]);
    assert_eq!((hub.wait(10), hub.status("web"), hub.status("never")), (vec![], json!("down"), json!("new")));

    assert_eq!(hub.run(3, || web.beat()), ["resolved host_recovered web"]);
    assert_eq!(hub.last_message()["summary"], "Reporting again after 1 h 12 min");
    assert_eq!(hub.admin.column("/alerts", "kind"), NOTHING);
    let [ended] = hub.admin.items("/alert-history").try_into().unwrap();
    assert_eq!((&ended["kind"], &ended["since"]), (&json!("host_down"), &json!("2026-03-02T12:00:00.000Z")));
}

/// A heartbeat from an agent that keeps to this interval.
fn declare(host: &Client, seconds: u32, rebooting: bool) {
    let delivery = json!({"run_id": "r", "interval": {"seconds": seconds, "is_own": true}, "rebooting": rebooting});
    host.post("/host-report", json!({"delivery": delivery})).expect(200);
}

#[test]
fn an_agent_is_late_stale_and_down_by_its_own_interval_and_a_reboot_gets_longer() {
    let hub = TestHub::watching();
    declare(&hub.agent_of("web"), 60, false);
    declare(&hub.agent_of("rebooted"), 60, true);
    declare(&hub.agent_of("slow"), 7200, false);
    assert_eq!(hub.wait(2), NOTHING);
    assert_eq!(hub.admin.column("/hosts", "status"), ["up"; 3]);
    assert_eq!(Vec::from_iter(hub.admin.items("/hosts").iter().map(|host| host["late"] == true)), [false, false, true]);
    let listed = hub.cairn("hosts list");
    assert!(listed.contains(" late ") && listed.contains(" rebooting "), "{listed}");
    assert_eq!(hub.wait(1), ["raised host_stale web"]);
    assert_eq!(hub.wait(2), ["escalated host_down web"]);
    assert_eq!((hub.wait(7), hub.wait(1)), (vec![], vec!["raised host_stale rebooted".into()]));
    assert_eq!((hub.wait(120), hub.status("slow")), (vec!["escalated host_down rebooted".into()], json!("up")));
}

#[test]
fn a_host_that_sleeps_raises_nothing_and_marking_it_is_no_recovery() {
    let hub = TestHub::watching();
    declare(&hub.agent_of("laptop"), 60, false);
    assert_eq!(hub.wait(3), ["raised host_stale laptop"]);
    hub.cairn("hosts sleeps laptop");
    assert_eq!((hub.wait(10), hub.status("laptop"), hub.admin.items("/alerts")), (vec![], json!("asleep"), vec![]));
    assert!(hub.cairn("status --check").contains("1 asleep"));
    hub.cairn("hosts sleeps laptop --no");
    assert_eq!(hub.wait(1), ["raised host_down laptop"]);
}

#[test]
fn no_start_of_the_hub_pages_for_a_host_that_is_backing_off() {
    let hub = TestHub::watching();
    hub.set(json!({"stale_after_seconds": 120}));
    let web = hub.host("web");
    for away in [100, 600, 600, 600, 600, 30, 100] {
        hub.world.advance(away);
        cairn_tests::block_on(cairn_core::platform::heartbeat::note_start(&hub.world.hub));
        hub.world.sweep();
        assert_eq!((hub.wait(5), hub.status("web")), (vec![], json!("up")), "after {away} s");
        web.beat();
    }
    assert_eq!(hub.wait(2), ["raised host_stale web"]);
}

#[test]
fn a_hosts_times_beat_its_tags_which_beat_the_fleets() {
    let hub = TestHub::watching();
    hub.set(json!({"stale_after_seconds": 360, "down_after_seconds": 3600}));
    for (name, tags) in
        [("plain", json!([])), ("tagged", json!(["edge"])), ("own", json!(["edge"])), ("laptop", json!([]))]
    {
        hub.host_with(json!({"name": name, "tags": tags}));
    }
    hub.alert_rule(json!({"kind": "host_down", "host": "own", "down_after_seconds": 120}));
    hub.alert_rule(json!({"kind": "host_down", "tag": "edge", "stale_after_seconds": 240}));
    hub.alert_rule(json!({"kind": "host_down", "host": "laptop", "enabled": false}));
    assert_eq!(hub.wait(2), ["raised host_down own"]);
    assert_eq!(hub.wait(2), ["raised host_stale tagged"]);
    assert_eq!(hub.wait(2), ["raised host_stale plain"]);
    assert_eq!(hub.admin.column("/hosts", "status"), ["stale", "down", "stale", "stale"]);

    // More patience is no recovery.
    hub.set(json!({"stale_after_seconds": 3000}));
    assert_eq!(hub.wait(1), NOTHING);
    assert_eq!(hub.admin.items("/alert-history")[0]["withdrawn"], true);
}

#[test]
fn a_host_whose_clock_is_ten_minutes_slow_is_never_offline_and_its_skew_is_told() {
    let hub = TestHub::watching();
    hub.set(json!({"stale_after_seconds": 300}));
    let (web, mut seq) = (hub.host("web"), 0);
    let told = hub.run(15, || {
        let slow = hub.world.now().plus_seconds(-600);
        seq += 1;
        web.post("/host-report", batch("r", slow, [(seq, slow)])).expect(200);
    });
    assert_eq!((told, hub.status("web")), (vec!["raised clock_skew web".into()], json!("up")));
    assert_eq!(hub.last_message()["summary"], "Its clock is 10 min behind the hub's");
}

#[test]
fn after_an_hour_without_a_hub_only_the_host_that_does_not_return_is_blamed() {
    let hub = TestHub::watching();
    let hosts: Vec<_> = (0..50).map(|n| hub.host(&format!("h{n:02}"))).collect();
    hub.run(1, || hosts.iter().for_each(Client::beat));
    hub.world.advance(3600);
    assert_eq!(hub.wait(1), NOTHING);
    // They come back over five minutes, as an older agent's back-off allows.
    for back in [10, 20, 30, 40, 50] {
        assert_eq!(hub.run(1, || hosts[1..back].iter().for_each(Client::beat)), NOTHING);
    }
    assert_eq!(hub.run(1, || hosts[1..].iter().for_each(Client::beat)), ["raised host_down h00"]);
}

#[test]
fn a_slow_schedule_is_not_excused_for_ever() {
    let hub = TestHub::watching();
    declare(&hub.agent_of("web"), 60, false);
    for _ in 0..3 {
        hub.world.advance(600);
        hub.world.sweep();
    }
    assert_eq!(hub.told(), ["raised host_down web"]);
}

#[test]
fn nor_is_one_that_is_late_every_other_time() {
    let hub = TestHub::watching();
    declare(&hub.agent_of("web"), 300, false);
    for gap in [182, 178].repeat(5) {
        hub.world.advance(gap);
        hub.world.sweep();
    }
    assert_eq!(hub.told(), ["raised host_down web"]);
}

#[test]
fn fifty_hosts_that_fail_together_make_one_message_though_they_cross_in_different_sweeps() {
    let hub = TestHub::watching();
    let mut names = (0..50).map(|n| format!("h{n:02}"));
    hub.run(5, || names.by_ref().take(10).for_each(|name| declare(&hub.agent_of(&name), 300, false)));
    assert_eq!(hub.wait(10), NOTHING);
    assert_eq!((hub.wait(1).len(), hub.hook.requests().len()), (50, 1));
    assert_eq!((hub.wait(11).len(), hub.hook.requests().len()), (50, 2));
}

#[test]
fn a_slow_host_that_is_about_to_turn_stale_does_not_hold_up_a_quick_ones_notice() {
    let hub = TestHub::watching();
    declare(&hub.agent_of("slow"), 300, false);
    hub.wait(4);
    declare(&hub.agent_of("quick"), 60, false);
    assert_eq!(hub.wait(3), ["raised host_stale quick"]);
}

#[test]
fn a_server_that_leaves_sweeping_to_another_still_says_that_it_was_away() {
    let hub = TestHub::watching();
    hub.set(json!({"stale_after_seconds": 120}));
    declare(&hub.agent_of("web"), 60, false);
    hub.wait(1);
    hub.world.advance(20);
    cairn_tests::block_on(cairn_core::platform::heartbeat::note_start(&hub.world.twin().hub));
    assert_eq!((hub.wait(2), hub.wait(1)), (vec![], vec!["raised host_stale web".into()]));
}

#[test]
fn a_host_that_is_down_is_one_alert_whatever_its_guests_and_disks() {
    let hub = TestHub::watching();
    hub.set(json!({"stale_after_seconds": 600, "down_after_seconds": 86_400}));
    let (pve, vm) = (hub.host("pve"), hub.host("vm"));
    hub.admin.patch("/hosts/vm", json!({"guest_of": "pve"})).expect(200);
    hub.admin.patch("/hosts/pve", json!({"guest_of": "vm"})).refused(400, "invalid_request");
    let guests = |state| json!({"guests": [{"name": "vm", "state": state}, {"name": "template", "state": "stopped"}]});
    // The host outlives its guest by a report.
    hub.report(1, &pve, &guests("running"));
    assert_eq!(hub.wait(20), ["raised host_stale pve"]);
    // The guest has time to start.
    assert_eq!(hub.report(8, &pve, &guests("running")), ["resolved host_recovered pve"]);
    vm.beat();

    // Stopped, says the host: that is the alert, and the guest's silence is no news.
    assert_eq!(hub.report(20, &pve, &guests("stopped")), ["raised guest_down pve vm"]);
    assert_eq!(hub.report(1, &pve, &guests("running")), ["resolved guest_down pve vm"]);
    // Running, says the host, and still it says nothing.
    assert_eq!(hub.report(11, &pve, &guests("running")), ["raised guest_silent vm"]);
    assert_eq!(hub.last_message()["severity"], "warning");
    assert_eq!(hub.report(1, &vm, &json!({})), ["resolved guest_silent vm"]);
}

#[test]
fn a_silent_hosts_other_alerts_are_neither_ended_nor_repeated() {
    let hub = TestHub::watching();
    hub.set(json!({"stale_after_seconds": 120, "down_after_seconds": 3600, "remind_after_seconds": 600}));
    let web = hub.host("web");
    assert_eq!(hub.report(1, &web, &disk(91)), ["raised disk_space web /"]);
    assert_eq!(hub.wait(13), ["raised host_stale web", "reminder host_stale web"]);
    assert_eq!(hub.admin.column("/alerts", "kind"), ["host_stale", "disk_space"]);
}

#[test]
fn deleting_a_host_or_blocking_its_customer_ends_its_alerts_without_a_false_recovery() {
    let hub = TestHub::watching();
    hub.set(json!({"stale_after_seconds": 180}));
    hub.admin.post("/customers", json!({"id": "acme", "name": "Acme"})).expect(201);
    hub.host("web");
    hub.host_with(json!({"name": "pve", "customer": "acme"}));
    assert_eq!(hub.wait(3).len(), 2);
    hub.admin.delete("/hosts/web").expect(204);
    hub.admin.add_host("web");
    hub.admin.post("/customers/acme/block", json!({})).expect(200);
    assert_eq!((hub.wait(5), hub.admin.items("/alerts")), (vec![], vec![]));
    assert_eq!(hub.admin.items("/alert-history").len(), 2);

    hub.admin.post("/customers/acme/unblock", json!({})).expect(200);
    assert_eq!(hub.wait(6), NOTHING);
    assert_eq!(hub.wait(1), ["raised host_stale acme~pve"]);
}

#[test]
fn a_head_that_cannot_be_read_blames_nobody_and_only_a_sweep_that_succeeds_pings() {
    let (hub, watcher) = (TestHub::watching(), Mock::start(|_| Some(MockReply::new(200, "OK"))));
    assert!(
        hub.admin.patch("/settings", json!({"sweep_ping_url": "x"})).refused(400, "invalid_request").contains("ping")
    );
    hub.set(json!({"stale_after_seconds": 120, "sweep_ping_url": format!("{}/check", watcher.url)}));
    let web = hub.host("web");
    hub.wait(1);
    for _ in 0..4 {
        hub.world.advance(60);
        web.beat();
        hub.world.store.on_request(|op, key| (op == Op::Get && key.starts_with("heads/")).then_some(Fault::Fail));
        assert!(hub.world.try_sweep().is_err());
        hub.world.store.heal();
    }
    assert_eq!(hub.wait(1), ["raised sweep_failing", "resolved sweep_failing"]);
    assert_eq!(watcher.requests().iter().map(|ping| &*ping.path).collect::<Vec<_>>(), ["/check"; 2]);
}

#[test]
fn a_host_whose_only_report_is_damaged_is_still_missed() {
    let hub = TestHub::watching();
    hub.set(json!({"stale_after_seconds": 120}));
    hub.host("web");
    hub.world.place.overwrite("heads/default~web.json.gz", String::new());
    assert!(hub.wait(4).contains(&"raised host_stale web".into()));
}
