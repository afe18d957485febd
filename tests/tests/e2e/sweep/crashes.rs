//! Sweeps that die, and sweeps that overlap.

use std::{
    collections::BTreeSet,
    sync::{Arc, Mutex},
    thread,
};

use cairn_tests::{Fault, NOTHING, Op, TestHub};
use serde_json::json;

use super::disk;

#[test]
fn a_sweep_killed_at_each_of_its_writes_loses_no_notice() {
    for fault in [Fault::Fail, Fault::LoseReply] {
        for nth in 0.. {
            let hub = TestHub::watching();
            hub.set(json!({"stale_after_seconds": 120}));
            let (web, _silent) = (hub.host("web"), hub.host("silent"));
            hub.report(1, &web, &disk(99));
            hub.world.advance(60);
            web.post("/host-report", disk(1)).expect(200);

            let doomed = hub.world.twin();
            let died = doomed.store.die_at_write(nth, fault);
            drop(doomed.try_sweep());
            // A sweep that is missed counts as a break, so the silent host may get a grace.
            let told = hub.run(7, || web.beat());
            let expected = ["raised host_stale silent", "resolved disk_space web /"];
            assert!(told.iter().collect::<BTreeSet<_>>().into_iter().eq(expected), "write {nth}, {fault:?}: {told:?}");
            // A message that was sent just before the crash is sent again, under the same key.
            assert_eq!(
                hub.hook.requests().iter().map(|it| it.json()["id"].to_string()).collect::<BTreeSet<_>>().len(),
                3
            );
            assert_eq!(hub.admin.items("/alert-history").len(), 1);
            if !died() {
                assert!(nth >= 6, "the sweep wrote only {nth} times");
                break;
            }
        }
    }
}

#[test]
fn sweeps_that_race_tell_each_thing_once() {
    let hub = TestHub::watching();
    hub.set(json!({"stale_after_seconds": 60, "down_after_seconds": 120, "flap_count": 0}));
    let (web, hubs) = (hub.host("web"), [(); 4].map(|()| hub.world.twin()));
    let race = || {
        hub.world.advance(60);
        thread::scope(|scope| hubs.iter().for_each(|hub| drop(scope.spawn(|| hub.sweep()))));
        hub.told()
    };
    for _ in 0..3 {
        assert_eq!([race(), race()], [["raised host_stale web"], ["escalated host_down web"]]);
        hub.world.advance(30);
        web.beat();
        hub.world.advance(-60);
        assert_eq!(race(), ["resolved host_recovered web"]);
    }
}

#[test]
fn a_slow_sweep_cannot_undo_what_happened_while_it_was_thinking() {
    let hub = TestHub::watching();
    hub.set(json!({"stale_after_seconds": 120}));
    let (web, _gone) = (hub.host("web"), hub.host("gone"));
    hub.wait(1);
    hub.world.advance(60);

    // It has found both silent. Before it can say so, one reports and is swept, and the other is deleted.
    let (slow, other, admin) = (hub.world.twin(), Arc::new(hub.world.twin()), hub.admin.clone());
    let once = Mutex::new(Some(()));
    slow.store.on_request(move |op, key| {
        if op == Op::Put && key.starts_with("fleet/") && once.lock().unwrap().take().is_some() {
            web.beat();
            admin.delete("/hosts/gone").expect(204);
            other.sweep();
        }
        None
    });
    slow.sweep();
    assert_eq!(hub.told(), NOTHING);
    assert_eq!(hub.admin.column("/hosts", "id"), ["web"]);
}

#[test]
fn a_sweep_that_is_behind_another_does_not_find_an_expiring_token_well() {
    let hub = TestHub::watching();
    let token = json!({"name": "ci", "expires_at": hub.world.now().plus_seconds(6 * 3600 + 60)});
    hub.admin.post("/tokens", token).expect(201);
    assert_eq!(hub.wait(1).len(), 1);
    hub.world.advance(-5);
    hub.world.sweep();
    assert_eq!(hub.wait(2), NOTHING);
}

#[test]
fn the_sweep_shows_a_host_whose_creation_died_and_rebuilds_a_lost_shard() {
    let hub = TestHub::watching();
    hub.world.store.on_request(|_, key| key.starts_with("fleet/").then_some(Fault::Fail));
    let web = hub.host("web");
    hub.world.store.heal();
    assert_eq!(hub.report(1, &web, &disk(99)), ["raised disk_space web /"]);

    hub.world.place.overwrite("fleet/shards/first.json.gz", "junk");
    assert_eq!(hub.wait(1), ["raised disk_space web /", "raised object_damaged fleet/shards/first.json.gz"]);
    assert_eq!(hub.admin.column("/hosts", "status"), ["up"]);
}

#[test]
fn one_damaged_head_costs_only_its_own_host() {
    let hub = TestHub::watching();
    hub.set(json!({"stale_after_seconds": 180}));
    let (web, _db) = (hub.host("web"), hub.host("db"));
    hub.wait(1);
    hub.world.place.overwrite("heads/default~db.json.gz", "");
    let told = ["raised disk_space web /", "raised object_damaged heads/default~db.json.gz", "raised host_stale db"];
    assert_eq!(hub.report(2, &web, &disk(99)), told);
    assert_eq!(hub.admin.column("/hosts", "status"), ["stale", "up"]);
}
