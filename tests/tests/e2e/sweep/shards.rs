//! A fleet that outgrows one shard.

use std::thread;

use cairn_core::sweep;
use cairn_tests::{Fault, Op, TestHub, World, block_on};
use serde_json::json;

use super::fleet::all_ids;

/// Copies one host's objects under other names, which is far quicker than the API. Answers with every id, in order.
fn clone_hosts(world: &World, count: usize) -> Vec<String> {
    let (store, head) = (world.place.open(), world.place.read("heads/default~seed.json.gz"));
    let record = String::from_utf8(world.place.read("hosts/default~seed.json")).unwrap();
    // Each name is followed by one that it is the start of, since those sort differently as objects.
    let mut names: Vec<String> = (0..count).map(|n| format!("h{:04}{}", n / 3, ["", "-b", ".a"][n % 3])).collect();
    for name in &names {
        let record = record.replace("\"seed\"", &format!("{name:?}"));
        block_on(store.create(&format!("hosts/default~{name}.json"), record.into())).unwrap();
        block_on(store.create(&format!("heads/default~{name}.json.gz"), head.clone())).unwrap();
    }
    names.push("seed".into());
    names
}

#[test]
fn shards_split_and_are_divided_among_sweeps_that_miss_nobody() {
    let hub = TestHub::watching();
    hub.set(json!({"stale_after_seconds": 120}));
    hub.host("seed");
    let mut ids = clone_hosts(&hub.world, 1100);
    hub.wait(1);
    assert_eq!(hub.world.keys("fleet/shards/").len(), 4);
    hub.admin.add_host("zz");
    hub.admin.delete("/hosts/h0200").expect(204);
    ids.retain(|id| id != "h0200");

    hub.world.advance(60);
    let part = |part: &str| block_on(sweep::sweep(&hub.world.hub, part.parse().unwrap())).unwrap().hosts;
    let swept = thread::scope(|scope| {
        ["1/3", "2/3", "3/3"].map(|it| scope.spawn(move || part(it))).map(|it| it.join().unwrap())
    });
    assert!(swept.iter().all(|hosts| *hosts > 0) && swept.iter().sum::<usize>() == ids.len() + 1, "{swept:?}");
    let mut told = hub.wait(1);
    told.sort();
    assert!(told.into_iter().eq(ids.iter().map(|id| format!("raised host_stale {id}"))));
    assert_eq!(all_ids(&hub.admin, "status=stale&limit=1000"), ids);

    let last = &hub.admin.column("/alerts?host=seed", "id")[0];
    hub.admin.post(&format!("/alerts/{last}/acknowledge"), json!({})).expect(200);
    hub.world.sweep();
    // No part reads a host's objects again for want of listing them.
    hub.world.store.on_request(|op, key| (op == Op::Get && key.contains("/default~")).then_some(Fault::Fail));
    assert_eq!(["1/4", "2/4", "3/4", "4/4"].map(part).iter().sum::<usize>(), ids.len() + 1);
}

#[test]
fn a_split_that_dies_at_any_write_hides_no_host_and_leaves_no_litter() {
    for dies_at in ["fleet/shards/0", "fleet/shards/first", "fleet/index"] {
        let hub = TestHub::watching();
        hub.host("seed");
        let count = clone_hosts(&hub.world, 500).len();
        let (doomed, puts) = (hub.world.twin(), std::sync::Mutex::new(0));
        doomed.store.on_request(move |op, key| {
            // The first write to the first shard is the sweep's own, and the second is the split's.
            let mut puts = puts.lock().unwrap();
            *puts += usize::from(op == Op::Put && key.starts_with(dies_at));
            (*puts > usize::from(dies_at.ends_with("first"))).then_some(Fault::Fail)
        });
        assert!(doomed.try_sweep().is_err());
        let hosts = || hub.admin.get("/state?limit=1").expect(200)["counts"]["hosts"].take();
        assert_eq!(hosts(), count, "{dies_at}");
        hub.admin.add_host("zz");
        hub.world.live_through(2 * 3600);
        hub.world.sweep();
        assert_eq!((hosts(), hub.world.keys("fleet/").len()), (json!(count + 1), 3), "{dies_at}");
    }
}
