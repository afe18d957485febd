//! The promise: whatever a hostile hub and accidents do, every word that a guest has written can still be had, unless
//! a signed op named it or the undo period has passed. `CAIRN_SEEDS=0..100000` sets the sequences.
#![cfg(feature = "manage")]
#![allow(clippy::unwrap_used, clippy::panic)]

mod engine;
mod memory;
mod share;

use std::{env, thread};

use cairn_fakes::promise::story::{self, Tally};
use memory::Memory;

const STEPS: u32 = 40;

#[test]
fn the_promise_holds_in_any_story() {
    cairn_agent::log::silence();
    let text = env::var("CAIRN_SEEDS").unwrap_or("0..200".into());
    let (first, end) = text.split_once("..").expect("CAIRN_SEEDS is FIRST..END");
    let (seeds, cores) =
        (first.parse::<u64>().unwrap()..end.parse().unwrap(), thread::available_parallelism().unwrap().get());
    let share = |core| {
        let mut tally = Tally::new();
        let told = seeds
            .clone()
            .skip(core)
            .step_by(cores)
            .map(|seed| story::tell(&mut Memory::new(seed), seed, STEPS, &mut tally));
        (told.filter_map(Result::err).collect::<Vec<_>>(), tally)
    };
    let (mut broken, mut tally) = (Vec::new(), Tally::new());
    thread::scope(|scope| {
        for worker in Vec::from_iter((0..cores).map(|core| scope.spawn(move || share(core)))) {
            let (its_broken, its_tally) = worker.join().unwrap();
            broken.extend(its_broken);
            its_tally.into_iter().for_each(|(what, count)| *tally.entry(what).or_default() += count);
        }
    });
    println!("{} stories: {tally:#?}", seeds.clone().count());
    broken.iter().take(500).for_each(|story| println!("{}", story.lines().next().unwrap()));
    let shortest = broken.iter().min_by_key(|story| story.len());
    assert!(broken.is_empty(), "{} runs broke a promise. The shortest:\n{}", broken.len(), shortest.unwrap());
    // A promise that was never put to the test has not held.
    let trials = [
        "changes signed for lack of room",
        "fresh starts",
        "hosts replaced",
        "kills",
        "old hosts revived",
        "passes with a guest held",
        "restores checked",
        "state files lost",
        "undos checked",
    ];
    for trial in trials.iter().filter(|_| seeds.clone().count() >= 200) {
        assert!(tally.get(trial).is_some_and(|count| *count > 0), "there were no {trial}");
    }
}
