//! Each sample is stored once, in its place, whatever happens to the requests that carry it.

use std::collections::BTreeSet;

use cairn_tests::{
    Fault, Op, TestHub, World, leaks,
    samples::{batch, steps, stored},
};
use serde_json::json;

fn stored_seqs(world: &World) -> Vec<u64> {
    stored(&leaks::dump(&*world.place.open()), "web").into_iter().map(|(_, seq, _)| seq).collect()
}

#[test]
fn a_backlog_that_follows_newer_samples_falls_into_place_and_a_resend_is_ignored() {
    let TestHub { world, admin, .. } = TestHub::default();
    let host = admin.with_token(&admin.add_host("web"));
    let (now, start) = (world.now(), world.now().plus_seconds(-3 * 3600));
    let send = |seqs: std::ops::RangeInclusive<u64>| {
        let samples = seqs.map(|seq| (seq, start.plus_seconds(seq as i64 * 900)));
        host.post("/host-report", batch("r", now, samples)).expect(200)["stored"].clone()
    };
    assert_eq!(send(11..=12), json!([{"run_id": "r", "ranges": [[11, 12]]}]));
    send(1..=6);
    assert_eq!(send(5..=12), json!([{"run_id": "r", "ranges": [[5, 12]]}]));

    assert_eq!(stored_seqs(&world), (1..=12).collect::<Vec<_>>());
    let expected: Vec<_> = (1..=12).map(|seq| (start.plus_seconds(seq * 900), 1, seq as f64)).collect();
    assert_eq!(steps(&admin, "web", &format!("from={start}&step=1")), expected);
    let hourly = admin.get(&format!("/hosts/web/metrics?from={start}&step=3600")).expect(200);
    assert_eq!(
        hourly["series"]["n"],
        json!({"min": [1.0, 4.0, 8.0, 12.0], "mean": [2.0, 5.5, 9.5, 12.0], "max": [3.0, 7.0, 11.0, 12.0]})
    );
}

#[test]
fn a_wrong_clock_is_shown_and_corrected_and_what_cannot_be_placed_is_named() {
    let TestHub { world, admin, .. } = TestHub::default();
    let host = admin.with_token(&admin.add_host("web"));
    let slow = world.now().plus_seconds(-600);
    let samples = [(1, slow.plus_seconds(-15)), (2, slow.plus_seconds(86_400)), (3, Default::default())];
    let receipt = host.post("/host-report", batch("r", slow, samples)).expect(200);

    assert_eq!(json!([receipt["stored"][0]["ranges"], receipt["discarded"][0]["ranges"]]), json!([[[1, 1]], [[2, 3]]]));
    assert_eq!(steps(&admin, "web", "step=1"), [(world.now().plus_seconds(-15), 1, 1.0)]);
    let shown = admin.get("/hosts/web").expect(200);
    assert_eq!(json!([shown["status"], shown["clock_skew_seconds"]]), json!(["up", -600]));
}

#[test]
fn a_hub_that_dies_at_any_write_of_a_seal_loses_and_doubles_nothing() {
    for fault in [Fault::Fail, Fault::LoseReply] {
        for nth in 0..3 {
            let TestHub { world, admin, .. } = TestHub::default();
            let host = admin.with_token(&admin.add_host("web"));
            let early = [(1, world.now().plus_seconds(-60)), (2, world.now())];
            host.post("/host-report", batch("r", world.now(), early)).expect(200);
            world.advance(3600);
            let sealing = batch("r", world.now(), [(3, world.now())]);
            let died = world.store.die_at_write(nth, fault);
            host.post("/host-report", sealing.clone()).expect(503);
            assert!(died());
            world.store.heal();

            let query = format!("from={}&step=1", world.now().plus_seconds(-7200));
            assert_eq!(steps(&admin, "web", &query)[0].1, 1);
            host.post("/host-report", sealing).expect(200);
            assert_eq!(stored_seqs(&world), [1, 2, 3], "{fault:?} at write {nth}");
        }
    }
}

#[test]
fn a_resend_that_is_dated_in_another_hour_is_kept_once_whichever_write_failed() {
    for (fault, nth) in [(Fault::Fail, 0), (Fault::Fail, 1), (Fault::LoseReply, 0), (Fault::LoseReply, 1)] {
        let TestHub { world, admin, .. } = TestHub::default();
        let host = admin.with_token(&admin.add_host("web"));
        host.post("/host-report", batch("r", world.now(), [(1, world.now().plus_seconds(-60))])).expect(200);
        world.advance(3600);
        let dated = |ago: i64| batch("r", world.now(), [(2, world.now().plus_seconds(-ago)), (3, world.now())]);
        let _ = world.store.die_at_write(nth, fault);
        host.post("/host-report", dated(1)).expect(503);
        world.store.heal();
        host.post("/host-report", dated(0)).expect(200);
        host.post("/host-report", batch("r", world.now(), [(4, world.now())])).expect(200);
        assert_eq!(stored_seqs(&world), [1, 2, 3, 4], "{fault:?} at write {nth}");
    }
}

#[test]
fn shuffled_repeated_and_racing_batches_on_a_faulty_store_are_each_kept_once() {
    for seed in 0..4 {
        let world = World::default();
        let (admin, twin) = (world.admin(), world.twin());
        let token = admin.add_host("web");
        let faults = std::sync::Mutex::new(fastrand::Rng::with_seed(seed));
        world.store.on_request(move |op, _| match faults.lock().unwrap().u8(..10) {
            0 => Some(Fault::Fail),
            1 if op == Op::Put => Some(Fault::LoseReply),
            _ => None,
        });
        let now = world.now();
        let send_some = |sender: u64, url: &str| {
            let (mut random, host) =
                (fastrand::Rng::with_seed(seed * 10 + sender), world.guest.with_token(&token).at(url));
            let mut acknowledged = Vec::new();
            for _ in 0..12 {
                let first = random.u64(..90);
                let seqs = first..first + random.u64(1..10);
                let report = batch("r", now, seqs.clone().map(|seq| (seq, now.plus_seconds((seq as i64 - 98) * 150))));
                while host.post("/host-report", report.clone()).status == 503 {}
                acknowledged.extend(seqs);
            }
            acknowledged
        };
        let acknowledged: BTreeSet<u64> = std::thread::scope(|scope| {
            let senders = [(1, &world.url), (2, &world.url), (3, &twin.url)]
                .map(|(n, url)| scope.spawn(move || send_some(n, url)));
            senders.into_iter().flat_map(|sender| sender.join().unwrap()).collect()
        });
        assert_eq!(stored_seqs(&world), Vec::from_iter(acknowledged), "seed {seed}");
    }
}

#[test]
fn a_host_with_very_many_series_is_sealed_early() {
    let TestHub { world, admin, .. } = TestHub::default();
    let host = admin.with_token(&admin.add_host("web"));
    let values: serde_json::Map<_, _> = (0..2000).map(|n| (format!("s{n}"), json!(n))).collect();
    for first in [0, 10] {
        let samples: Vec<_> =
            (first..first + 10).map(|seq| json!({"seq": seq, "at": world.now(), "values": values})).collect();
        host.post(
            "/host-report",
            json!({"delivery": {"run_id": "r", "batches": [{"run_id": "r", "samples": samples}]}}),
        )
        .expect(200);
    }
    assert_eq!(world.keys("history/"), ["history/default~web/raw-2026-03-02t12.json.gz"]);
    assert_eq!(stored_seqs(&world), (0..20).collect::<Vec<_>>());
    assert_eq!(
        admin.get("/hosts/web/metrics?series=s7").expect(200)["series"],
        json!({"s7": {"min": [7.0], "mean": [7.0], "max": [7.0]}})
    );
}

#[test]
fn a_range_that_makes_no_sense_is_named_and_an_absurd_one_is_answered() {
    let TestHub { world: _world, admin, .. } = TestHub::default();
    admin.add_host("web");
    for (query, words) in [
        ("from=yesterday", "RFC 3339"),
        ("step=0", "step"),
        ("from=2026-02-02T00:00:00Z&to=2026-01-01T00:00:00Z", "after"),
    ] {
        assert!(admin.get(&format!("/hosts/web/metrics?{query}")).refused(400, "invalid_request").contains(words));
    }
    assert!(steps(&admin, "web", "from=0001-01-01T00:00:00Z&to=9999-01-01T00:00:00Z&step=1").is_empty());
}
