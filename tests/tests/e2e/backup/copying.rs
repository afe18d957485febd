//! A copy that is cut short, raced, or made of a hub that runs.

use std::sync::{
    Arc,
    atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering},
};

use cairn_core::{export::Source, platform::hub::HubOptions};
use cairn_store::format::{self, FormatError};
use cairn_tests::{Bucket, Fault, Op, Place, Spy, TestHub, World, block_on, leaks, samples::stored};
use serde_json::json;

use super::{copy, furnished, objects, publish, report, stamp};

#[test]
fn a_copy_that_dies_at_any_write_is_no_hub_until_it_is_resumed() {
    let fleet = furnished();
    let whole = objects(&fleet.store());
    for nth in 0.. {
        let (place, fault) = (Place::directory(), [Fault::Fail, Fault::LoseReply][nth % 2]);
        let dying = Spy::new(place.open());
        let has_died = dying.die_at_write(nth, fault);
        let outcome = copy(fleet.store(), dying, false, 0);
        if !has_died() {
            assert!(outcome.is_ok() && nth > whole.len());
            break;
        }
        let arrived = objects(&place.open()).len();
        match block_on(format::read(&*place.open())) {
            Ok(None) => assert_eq!(arrived, 0),
            Err(FormatError::Unfinished) => {}
            // Only the reply to the very last write was lost.
            other => {
                assert_eq!((other.unwrap(), objects(&place.open())), (Some(1), whole.clone()));
                continue;
            }
        }
        // A write that was under way may land late, so this is a bound.
        assert!(copy(fleet.store(), place.open(), false, 0).unwrap().written <= whole.len() - arrived, "{nth}");
        assert_eq!(objects(&place.open()), whole, "{nth}");
    }
}

#[test]
fn what_has_arrived_is_not_downloaded_again_on_s3() {
    let (fleet, bucket, place) = (furnished(), Bucket::on_seaweed(), Place::directory());
    copy(fleet.store(), bucket.open(), false, 0).unwrap();
    copy(bucket.open(), place.open(), false, 0).unwrap();
    let source = Spy::new(bucket.open());
    let counts = source.count(|| assert_eq!(copy(source.clone(), place.open(), true, 0).unwrap().written, 0));
    // The marker, and the keyring twice.
    assert_eq!((counts.get, counts.put, counts.delete), (3, 0, 0));
}

#[test]
fn dropped_requests_and_lost_replies_are_outlasted() {
    let (fleet, place) = (furnished(), Place::directory());
    let [from, to] = [fleet.store(), place.open()].map(Spy::new);
    for spy in [&from, &to] {
        let count = AtomicUsize::new(0);
        spy.on_request(move |_, key| match count.fetch_add(1, Ordering::SeqCst) % 5 {
            _ if key.starts_with("probe/") => None,
            0 => Some(Fault::Fail),
            3 => Some(Fault::LoseReply),
            _ => None,
        });
    }
    assert_eq!(copy(from, to, false, 30).unwrap().source, Source::Still);
    assert_eq!(objects(&place.open()), objects(&fleet.store()));
}

/// Copies a fleet, and calls `act` before each read of `key` with the number of that read.
fn copy_while(key: &'static str, act: impl Fn(&TestHub, u64) + Send + Sync + 'static) -> (Arc<TestHub>, Place, Source) {
    let (fleet, place, count) = (Arc::new(furnished()), Place::directory(), AtomicU64::new(0));
    let (source, acting) = (Spy::new(fleet.store()), fleet.clone());
    source.on_request(move |_, asked| {
        if asked == key {
            act(&acting, count.fetch_add(1, Ordering::SeqCst));
        }
        None
    });
    let copied = copy(source, place.open(), false, 0).unwrap();
    assert!(copied.findings.faults.is_empty(), "{copied:?}");
    (fleet, place, copied.source)
}

#[test]
fn a_change_made_behind_the_copy_is_caught_up_with() {
    let (fleet, place, source) = copy_while("users/admin.json", |fleet, nth| {
        if nth == 0 {
            publish(fleet, 2);
            fleet.admin.add_host("late");
            let asset = fleet.admin.column("/assets", "sha256").remove(0);
            fleet.admin.delete(&format!("/assets/{asset}")).expect(204);
        }
    });
    assert_eq!(source, Source::Still);
    assert_eq!(objects(&place.open()), objects(&fleet.store()));
}

#[test]
fn samples_that_leave_a_head_just_before_each_read_of_it_are_not_lost() {
    let (_, place, source) = copy_while("heads/default~web.json.gz", |fleet, nth| {
        fleet.world.advance(3600);
        report(fleet, 3 + nth);
    });
    let seqs: Vec<u64> = stored(&leaks::dump(&*place.open()), "web").iter().map(|sample| sample.1).collect();
    assert_eq!((source, seqs), (Source::Running, vec![1, 2, 3, 4]));
}

#[test]
fn a_record_that_never_rests_is_copied_with_what_it_names() {
    let (fleet, place, source) = copy_while("hosts/default~web.json", |fleet, nth| publish(fleet, 2 + nth as u32));
    assert_eq!(source, Source::Busy);
    let moved = World::on(place, HubOptions::default());
    assert_eq!(fleet.agent_of("web").at(&moved.url).get("/desired").expect(200)["stamp"], stamp(&fleet));
}

#[test]
fn a_source_that_vanishes_leaves_the_copy_unfinished() {
    let (fleet, place) = (furnished(), Place::directory());
    let (source, store) = (Spy::new(fleet.store()), fleet.store());
    source.on_request(move |_, key| {
        if key == "users/admin.json" {
            block_on(store.delete("format.json")).unwrap();
        }
        None
    });
    assert!(copy(source, place.open(), false, 0).unwrap_err().contains("the source has gone"));
    assert!(matches!(block_on(format::read(&*place.open())), Err(FormatError::Unfinished)));
}

#[test]
fn another_writer_in_the_destination_is_noticed() {
    let (fleet, place) = (furnished(), Place::directory());
    let (to, rival, once) = (Spy::new(place.open()), place.open(), AtomicBool::new(false));
    to.on_request(move |op, key| {
        if (op, key) == (Op::Put, "catalog.json") && !once.swap(true, Ordering::SeqCst) {
            block_on(rival.create(key, b"{}".into())).unwrap();
        }
        None
    });
    assert!(copy(fleet.store(), to, false, 0).unwrap_err().contains("something else is writing"));
}

#[test]
fn a_move_keeps_the_epoch_and_a_restore_begins_a_new_one() {
    let (fleet, [backup, moved]) = (furnished(), [(); 2].map(|()| Place::directory()));
    copy(fleet.store(), backup.open(), false, 0).unwrap();
    publish(&fleet, 2);
    copy(fleet.store(), moved.open(), false, 0).unwrap();
    let held = stamp(&fleet);
    let offered = |place| {
        let world = World::on(place, HubOptions::default());
        world.set_time(fleet.world.now().plus_seconds(60));
        let report = json!({"management": {"policy": {}, "desired": held}});
        fleet.agent_of("web").at(&world.url).post("/host-report", report).expect(200)["orders"]["desired"].take()
    };
    assert_eq!(offered(moved), held);
    let restored = offered(backup);
    assert!(restored["generation"] == 1 && restored["epoch"] != held["epoch"], "{restored}");
}

#[test]
fn a_source_that_has_lost_objects_does_not_take_them_from_a_backup() {
    let fleet = furnished();
    fleet.admin.add_host("other");
    let backup = Place::directory();
    copy(fleet.store(), backup.open(), false, 0).unwrap();
    let whole = objects(&backup.open());
    for lost in ["hosts/", "hosts/default~web", "heads/", "users/", "desired/", "assets/"] {
        let damaged = Place::directory();
        copy(fleet.store(), damaged.open(), false, 0).unwrap();
        whole.keys().filter(|key| key.starts_with(lost)).for_each(|key| block_on(damaged.open().delete(key)).unwrap());
        let refusal = copy(damaged.open(), backup.open(), true, 0).unwrap_err();
        assert!(refusal.contains("the source is damaged") && refusal.contains(lost), "{refusal}");
        assert_eq!(
            (block_on(format::read(&*backup.open())).unwrap(), objects(&backup.open())),
            (Some(1), whole.clone())
        );
        if lost.starts_with("hosts/") {
            let elsewhere = Place::directory();
            let faults = copy(damaged.open(), elsewhere.open(), false, 0).unwrap().findings.faults;
            assert!(faults.contains_key("hosts/default~web.json"), "{faults:?}");
        }
    }
}
