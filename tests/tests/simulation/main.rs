//! Three hubs and two agents on one thread and a virtual clock, with every fault drawn from a seed.
//!
//! `CAIRN_SEEDS=FIRST..END` chooses the seeds. docs/faults.md says what is real here and what is modelled.

mod agent;
mod audit;
mod hubs;
mod outages;
mod people;
mod run;
mod server;
mod store;
mod world;

use std::{env, fmt::Debug, ops::Range, thread};

use run::{Outcome, Stage};
use serde_json::json;
use world::{Tally, Weather};

fn seeds() -> Range<u64> {
    let text = env::var("CAIRN_SEEDS").unwrap_or("0..200".into());
    let (first, end) = text.split_once("..").expect("CAIRN_SEEDS is FIRST..END");
    first.parse().unwrap()..end.parse().unwrap()
}

/// Runs them on every core, fails if any broke a promise, and answers with all that happened.
fn run_all<T: Copy + Debug + Sync>(runs: &[(u64, T)], run: impl Fn(u64, T) -> Outcome + Sync) -> Tally {
    let cores = thread::available_parallelism().unwrap().get();
    let run = &run;
    let share = |first| {
        let (mut tally, mut broken) = (Tally::default(), Vec::new());
        for &(seed, variant) in runs.iter().skip(first).step_by(cores) {
            let outcome = run(seed, variant);
            tally.add(&outcome.tally);
            broken.extend(outcome.broken.first().map(|promise| format!("seed {seed}, {variant:?}: {promise}")));
        }
        (tally, broken)
    };
    let (mut tally, mut broken) = (Tally::default(), Vec::new());
    thread::scope(|scope| {
        for worker in Vec::from_iter((0..cores).map(|first| scope.spawn(move || share(first)))) {
            let (its_tally, its_broken) = worker.join().unwrap();
            tally.add(&its_tally);
            broken.extend(its_broken);
        }
    });
    println!("{} runs:\n{tally}", runs.len());
    assert!(broken.is_empty(), "{} runs broke a promise:\n{}", broken.len(), broken[..broken.len().min(12)].join("\n"));
    tally
}

/// An alert that flaps is told less often on purpose, which the audit would take for a loss.
fn without_flapping() -> Stage {
    Stage::new(json!({"flap_count": 0}))
}

#[test]
fn each_outage_is_told_in_time_and_no_live_host_is_called_down() {
    // A run is long, so this takes one seed in five. One in four of those reports every 10 s.
    let runs = Vec::from_iter(seeds().step_by(5).map(|seed| (seed, if seed % 4 == 0 { 10 } else { 60 })));
    let (usual, quick) = (Stage::new(json!({})), Stage::new(json!({"report_seconds": 10})));
    let tally = run_all(&runs, |seed, seconds| {
        run::on_a_virtual_clock(outages::play(if seconds == 10 { &quick } else { &usual }, seed, seconds))
    });
    for trial in outages::TRIALS.iter().filter(|_| runs.len() >= 40) {
        assert!(tally.count(trial) > 0, "there were no {trial}");
    }
}

#[test]
fn the_promises_hold_in_any_storm() {
    let runs = Vec::from_iter(seeds().map(|seed| (seed, Weather::Storm)));
    let stage = without_flapping();
    let tally = run_all(&runs, |seed, weather| stage.run(seed, weather));
    // A promise that was never put to the test has not held.
    let trials = [
        "samples acknowledged",
        "samples acknowledged from a chunk",
        "revoked credentials tried",
        "guests removed",
        "spent ops offered for a restored guest",
        "forged ops offered",
        "alerts ended",
        "hub crashes",
        "agent crashes",
        "clock jumps",
        "writes that landed unanswered",
        "writes that landed late",
        "requests repeated",
    ];
    for trial in trials.iter().filter(|_| runs.len() >= 50) {
        assert!(tally.count(trial) > 0, "there were no {trial}");
    }
}

#[test]
fn the_promises_hold_whichever_write_a_hub_dies_at() {
    let stage = without_flapping();
    let Outcome { tally, .. } = stage.run(0, Weather::Fair);
    assert!(tally.count("guests removed") > 0 && tally.count("alerts ended") > 0, "{tally}");
    // In CI, every other write lands. A longer run tries each one both ways.
    let is_long = env::var_os("CAIRN_SEEDS").is_some();
    let crashes = (0..tally.count("writes")).flat_map(|nth| [(nth, false), (nth, true)]);
    let crashes = crashes.filter(|&(nth, lands)| is_long || lands == (nth % 2 == 0));
    let runs = Vec::from_iter(crashes.map(|(nth, lands)| (0, Weather::OneCrash { nth, lands })));
    let tally = run_all(&runs, |seed, weather| stage.run(seed, weather));
    assert_eq!(tally.count("hub crashes"), runs.len() as u64);
}
