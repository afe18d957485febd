//! Counts a sweep's requests. The sweep runs in this process and is then undone, so the real one has the same work.

use std::{
    collections::BTreeMap,
    sync::{Arc, Mutex},
};

use cairn_store::MAX_PAGE;
use cairn_tests::{Op, block_on};

use crate::{
    fleet::{Fleet, HOSTS, overwrite},
    verdict::Verdict,
};

/// Settings, silences, the heartbeat, the index, the channels and their queues, and the hourly retention.
const FIXED_REQUESTS: usize = 50;
/// For each host whose rollup is due. Its head is read before and after, and with no history its record too.
const GETS_PER_ROLLUP: usize = 3;
/// Its head is written and its folder listed.
const OTHERS_PER_ROLLUP: usize = 2;

/// What one kind of sweep needs, for each host and for each shard.
pub struct Budget {
    /// For turning notices into events.
    pub for_events: usize,
    pub gets_per_host: usize,
    pub gets_per_shard: usize,
    pub puts_per_shard: usize,
    /// A shard that is split is written a second time.
    pub splits: usize,
}

#[derive(Default)]
struct Journal {
    requests: Vec<(Op, String)>,
    /// What each object that was written or deleted held before.
    before: BTreeMap<String, Option<Vec<u8>>>,
}

pub fn check(fleet: &Fleet, budget: &Budget, verdict: &mut Verdict) {
    let (world, journal) = (fleet.world(), Arc::new(Mutex::new(Journal::default())));
    let (store, noted) = (fleet.store.clone(), journal.clone());
    world.store.on_request(move |op, key| {
        let mut journal = noted.lock().unwrap();
        journal.requests.push((op, key.into()));
        if matches!(op, Op::Put | Op::Delete) {
            journal.before.entry(key.into()).or_insert_with(|| block_on(store.get(key)).unwrap().map(|it| it.bytes));
        }
        None
    });
    let swept = world.try_sweep().unwrap();
    world.store.heal();
    assert_eq!(swept.hosts, HOSTS);
    let shards = world.keys("fleet/shards/").len();
    let Journal { requests, before } = std::mem::take(&mut *journal.lock().unwrap());
    for (key, bytes) in before {
        match bytes {
            Some(bytes) => drop(block_on(overwrite(&*fleet.store, key, bytes, None))),
            None => block_on(fleet.store.delete(&key)).unwrap(),
        }
    }

    let count = |wanted: Op, prefixes: &[&str]| {
        let is_under = |key: &str| prefixes.iter().any(|prefix| key.starts_with(prefix));
        requests.iter().filter(|(op, key)| *op == wanted && is_under(key)).count()
    };
    let (of_hosts, of_shards) = (["hosts/", "heads/"], ["fleet/shards/"]);
    let host_gets = count(Op::Get, &of_hosts);
    assert!(host_gets >= HOSTS, "only {host_gets} objects had changed");
    let lines = [
        ("LIST of records and heads", count(Op::List, &of_hosts), 2 * (HOSTS / MAX_PAGE + 1)),
        ("GET of records and heads", host_gets, budget.gets_per_host * HOSTS + GETS_PER_ROLLUP * swept.rolled_up),
        ("GET of shards", count(Op::Get, &of_shards), budget.gets_per_shard * shards),
        ("PUT of shards", count(Op::Put, &of_shards), budget.puts_per_shard * shards + budget.splits),
    ];
    let others = requests.len() - lines.iter().map(|(_, made, _)| made).sum::<usize>();
    let others = ("other requests", others, FIXED_REQUESTS + budget.for_events + OTHERS_PER_ROLLUP * swept.rolled_up);
    verdict.note("shards", shards as f64, "");
    verdict.note("hosts due for a rollup", swept.rolled_up as f64, "");
    for (what, made, limit) in lines.into_iter().chain([others]) {
        verdict.hold(what, made as f64, limit as f64, "");
    }
}
