//! Sweeps that die, and sweeps that overlap.

use std::{
    collections::BTreeSet,
    sync::{Arc, Mutex},
    thread,
};

use cairn_tests::{Fault, Op};
use serde_json::json;

use super::rig::{NOTHING, Rig, beat, disk};

#[test]
fn a_sweep_killed_at_each_of_its_writes_loses_no_notice() {
    for fault in [Fault::Fail, Fault::LoseReply] {
        for nth in 0.. {
            let rig = Rig::default();
            rig.set(json!({"stale_after_seconds": 120}));
            let (web, _silent) = (rig.host("web"), rig.host("silent"));
            rig.report(1, &web, &disk(99));
            rig.world.advance(60);
            web.post("/host-report", disk(1)).expect(200);

            let doomed = rig.world.twin();
            let died = doomed.store.die_at_write(nth, fault);
            drop(doomed.try_sweep());
            let told = rig.run(3, || beat(&web));
            let expected = ["raised host_stale silent", "resolved disk_space web /"];
            assert!(told.iter().collect::<BTreeSet<_>>().into_iter().eq(expected), "write {nth}, {fault:?}: {told:?}");
            // A message that was sent just before the crash is sent again, under the same key.
            assert_eq!(
                rig.hook.requests().iter().map(|it| it.json()["id"].to_string()).collect::<BTreeSet<_>>().len(),
                3
            );
            assert_eq!(rig.admin.items("/alert-history").len(), 1);
            if !died() {
                assert!(nth >= 6, "the sweep wrote only {nth} times");
                break;
            }
        }
    }
}

#[test]
fn sweeps_that_race_tell_each_thing_once() {
    let rig = Rig::default();
    rig.set(json!({"stale_after_seconds": 60, "down_after_seconds": 120, "flap_count": 0}));
    let (web, hubs) = (rig.host("web"), [(); 4].map(|()| rig.world.twin()));
    let race = || {
        rig.world.advance(60);
        thread::scope(|scope| hubs.iter().for_each(|hub| drop(scope.spawn(|| hub.sweep()))));
        rig.told()
    };
    for _ in 0..3 {
        assert_eq!([race(), race()], [["raised host_stale web"], ["escalated host_down web"]]);
        rig.world.advance(30);
        beat(&web);
        rig.world.advance(-60);
        assert_eq!(race(), ["resolved host_recovered web"]);
    }
}

#[test]
fn a_slow_sweep_cannot_undo_what_happened_while_it_was_thinking() {
    let rig = Rig::default();
    rig.set(json!({"stale_after_seconds": 120}));
    let (web, _gone) = (rig.host("web"), rig.host("gone"));
    rig.wait(1);
    rig.world.advance(60);

    // It has found both silent. Before it can say so, one reports and is swept, and the other is deleted.
    let (slow, other, admin) = (rig.world.twin(), Arc::new(rig.world.twin()), rig.admin.clone());
    let once = Mutex::new(Some(()));
    slow.store.on_request(move |op, key| {
        if op == Op::Put && key.starts_with("fleet/") && once.lock().unwrap().take().is_some() {
            beat(&web);
            admin.delete("/hosts/gone").expect(204);
            other.sweep();
        }
        None
    });
    slow.sweep();
    assert_eq!(rig.told(), NOTHING);
    assert_eq!(rig.admin.column("/hosts", "id"), ["web"]);
}

#[test]
fn a_sweep_that_is_behind_another_does_not_find_an_expiring_token_well() {
    let rig = Rig::default();
    let token = json!({"name": "ci", "expires_at": rig.world.now().plus_seconds(6 * 3600 + 60)});
    rig.admin.post("/tokens", token).expect(201);
    assert_eq!(rig.wait(1).len(), 1);
    rig.world.advance(-5);
    rig.world.sweep();
    assert_eq!(rig.wait(2), NOTHING);
}

#[test]
fn the_sweep_shows_a_host_whose_creation_died_and_rebuilds_a_lost_shard() {
    let rig = Rig::default();
    rig.world.store.on_request(|_, key| key.starts_with("fleet/").then_some(Fault::Fail));
    let web = rig.host("web");
    rig.world.store.heal();
    assert_eq!(rig.report(1, &web, &disk(99)), ["raised disk_space web /"]);

    rig.world.place.overwrite("fleet/shards/first.json.gz", "junk");
    assert!(rig.world.try_sweep().unwrap_err().contains("fleet/shards/first.json.gz is damaged"));
    cairn_tests::block_on(rig.world.place.open().delete("fleet/shards/first.json.gz")).unwrap();
    assert_eq!(rig.wait(1), ["raised disk_space web /"]);
    assert_eq!(rig.admin.column("/hosts", "status"), ["up"]);
}

#[test]
fn one_damaged_head_costs_only_its_own_host() {
    let rig = Rig::default();
    rig.set(json!({"stale_after_seconds": 180}));
    let (web, _db) = (rig.host("web"), rig.host("db"));
    rig.wait(1);
    rig.world.place.overwrite("heads/default~db.json.gz", "");
    assert_eq!(rig.report(2, &web, &disk(99)), ["raised disk_space web /", "raised host_stale db"]);
    assert_eq!(rig.admin.column("/hosts", "status"), ["stale", "up"]);
}
