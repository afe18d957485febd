//! Real programs in containers, through partitions, SIGKILL, a restart of the store and full disks.

mod stack;

use std::{
    collections::BTreeMap,
    thread::sleep,
    time::{Duration, Instant},
};

use cairn_store::ambient::{Clock, System};
use cairn_tests::{Process, command, leaks, samples};
use serde_json::json;

use self::stack::{AGENTS, HUBS, Network, Stack, agent};
use crate::verdict::Verdict;

const FAULT: Duration = Duration::from_secs(25);
/// An agent's longest back-off, and a little.
const RECOVERY_SECONDS: f64 = 330.0;
const KILLED_AGENTS: std::ops::Range<usize> = 1..4;

pub fn measure(verdict: &mut Verdict) {
    let stack = Stack::start();
    let (yard, admin) = (&stack.yard, stack.admin());
    let revoked = admin.add_host("revoked");
    verdict.begin(&format!("Chaos: seconds until all {AGENTS} agents have caught up after"));
    let mut endure = |what: &str, fault: &dyn Fn()| {
        fault();
        verdict.hold(what, catch_up(&stack), RECOVERY_SECONDS, "s");
    };
    endure("their start", &|| {});
    endure("SIGKILL of each hub, thrice", &|| {
        for (number, hub) in HUBS.iter().enumerate().cycle().take(9) {
            yard.tell("kill", hub);
            sleep(Duration::from_millis(fastrand::u64(500..2500)));
            yard.tell("start", hub);
            stack.hub(number);
        }
    });
    endure("two hubs were partitioned", &|| {
        stack.cut_off(Network::Back, HUBS[0]);
        stack.cut_off(Network::HubOptions, HUBS[1]);
        stack.hub(2).log_in("admin", cairn_tests::PASSWORD).delete("/hosts/revoked").expect(204);
        sleep(FAULT);
        stack.join(Network::Back, HUBS[0]);
        stack.join(Network::HubOptions, HUBS[1]);
    });
    endure("agents were cut off, 3 killed", &|| {
        stack.fill_disk(&agent(0));
        (0..AGENTS / 2).for_each(|number| stack.cut_off(Network::HubOptions, &agent(number)));
        sleep(2 * FAULT);
        KILLED_AGENTS.for_each(|number| ["kill", "start"].iter().for_each(|verb| yard.tell(verb, &agent(number))));
        (0..AGENTS / 2).for_each(|number| stack.join(Network::HubOptions, &agent(number)));
    });
    endure("SIGKILL of the store", &|| {
        yard.tell("kill", "store");
        sleep(FAULT);
        yard.tell("start", "store");
    });
    endure("the store's disk was full", &|| {
        stack.fill_disk("keeper");
        sleep(FAULT);
        let refusal = admin.post("/hosts", json!({"name": "no-room"}));
        assert!(refusal.status >= 500, "a full disk took a write: {}", refusal.status);
        stack.free_disk("keeper");
    });
    audit(&stack, &revoked, verdict);
}

/// The number and the time of each of its samples, in order.
type Run = Vec<(u64, i64)>;

/// Each agent's runs, as the store has them.
fn stored(stack: &Stack) -> Option<Vec<BTreeMap<String, Run>>> {
    let store = stack.bucket.open();
    cairn_tests::block_on(store.list("heads/", None, 1)).ok()?;
    let dump = leaks::dump(&*store);
    let runs = |number| {
        let mut runs = BTreeMap::<_, Vec<_>>::new();
        samples::stored(&dump, &agent(number))
            .into_iter()
            .for_each(|(run, seq, at)| runs.entry(run).or_default().push((seq, at)));
        runs
    };
    Some((0..AGENTS).map(runs).collect())
}

/// Waits until the store has, of each agent, a sample taken after now and all that its run took before.
fn catch_up(stack: &Stack) -> f64 {
    let (began, now) = (Instant::now(), System.now().millis());
    let is_current = |run: &Run| run.last().is_some_and(|&(seq, at)| at > now && seq <= run.len() as u64);
    while began.elapsed().as_secs_f64() <= RECOVERY_SECONDS
        && !stored(stack).is_some_and(|agents| agents.iter().all(|runs| runs.values().any(is_current)))
    {
        sleep(Duration::from_secs(2));
    }
    began.elapsed().as_secs_f64()
}

fn audit(stack: &Stack, revoked: &str, verdict: &mut Verdict) {
    verdict.begin("Chaos: afterwards");
    let runs = Vec::from_iter(stored(stack).unwrap().into_iter().flat_map(BTreeMap::into_values));
    assert_eq!(runs.len(), AGENTS + KILLED_AGENTS.len(), "an agent ended by itself, or a run left no sample");
    let samples: usize = runs.iter().map(Vec::len).sum();
    let doubled: usize = runs.iter().map(|run| run.windows(2).filter(|pair| pair[0].0 == pair[1].0).count()).sum();
    let taken: u64 = runs.iter().map(|run| run[run.len() - 1].0).sum();
    verdict.note("samples stored", samples as f64, "");
    verdict.hold("stored twice", doubled as f64, 0.0, "");
    verdict.hold("missing", taken as f64 - (samples - doubled) as f64, 0.0, "");

    let admits = |&number: &usize| stack.hub(number).with_token(revoked).get("/poll").status != 401;
    verdict.hold("hubs that take a revoked token", (0..HUBS.len()).filter(admits).count() as f64, 0.0, "");
    let logs = HUBS.map(|hub| stack.yard.log(hub)).concat();
    let failures = logs.lines().filter(|line| line.contains(r#""status":5"#)).count();
    assert!(failures > 0, "no request met a fault");
    verdict.note("requests that a hub failed", failures as f64, "");
    verdict.hold("panics", logs.matches("panicked").count() as f64, 0.0, "");
    Process::run(stack.give_store_to(command("cairn").arg("doctor"))).succeeded();
}
