//! What every part of one run shares: the dice, the time, and the record of what happened.

use std::{
    collections::{BTreeMap, BTreeSet},
    fmt,
    ops::Range,
    sync::{Mutex, MutexGuard},
    time::Duration,
};

use cairn_protocol::Timestamp;
use cairn_store::ambient::Entropy;
use fastrand::Rng;
use tokio::time::{Instant, sleep_until};

pub const MINUTE: i64 = 60_000;
/// Faults end at this time. The calm that follows is long enough for the longest back-off and a few sweeps.
pub const STORM_ENDS: i64 = 14 * MINUTE;
pub const RUN_ENDS: i64 = STORM_ENDS + 9 * MINUTE;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Weather {
    Fair,
    Storm,
    /// Fair, but the hub that makes this write dies of it.
    OneCrash {
        nth: u64,
        lands: bool,
    },
}

pub struct World {
    weather: Weather,
    began: Instant,
    date: Timestamp,
    /// Some storms are mild, so that more gets done between faults.
    strength: f64,
    state: Mutex<State>,
}

struct State {
    dice: Rng,
    is_set_up: bool,
    /// No two sleepers wake in one millisecond, so that their order never depends on a real thread.
    alarms: BTreeSet<i64>,
    tally: Tally,
    broken: Vec<String>,
}

impl World {
    pub fn new(seed: u64, weather: Weather, date: Timestamp) -> Self {
        let mut dice = Rng::with_seed(seed);
        let strength = [0.3, 1.0, 1.0, 3.0][dice.usize(..4)];
        let state =
            State { dice, is_set_up: false, alarms: BTreeSet::new(), tally: Tally::default(), broken: Vec::new() };
        Self { weather, began: Instant::now(), date, strength, state: Mutex::new(state) }
    }

    /// Milliseconds since the run began.
    pub fn elapsed(&self) -> i64 {
        self.began.elapsed().as_millis() as i64
    }

    pub fn true_time(&self) -> Timestamp {
        self.date.plus_millis(self.elapsed())
    }

    pub fn is_calm(&self) -> bool {
        self.elapsed() >= STORM_ENDS
    }

    pub fn begin_weather(&self) {
        self.state().is_set_up = true;
    }

    pub fn weather(&self) -> Weather {
        if self.state().is_set_up && !self.is_calm() { self.weather } else { Weather::Fair }
    }

    /// Numbers the writes that are made while faults can happen.
    pub fn count_write(&self) -> Option<u64> {
        let is_set_up = self.state().is_set_up;
        (is_set_up && !self.is_calm()).then(|| self.note("writes", 1))
    }

    pub fn roll(&self, range: Range<i64>) -> i64 {
        self.state().dice.i64(range)
    }

    pub fn pick<T: Clone>(&self, choices: &[T]) -> Option<T> {
        self.state().dice.choice(choices).cloned()
    }

    /// Whether this fault happens now. If so, it is counted.
    pub fn strikes(&self, fault: &'static str, chance: f64) -> bool {
        let strikes = self.weather() == Weather::Storm && self.state().dice.f64() < chance * self.strength;
        self.note(fault, strikes.into());
        strikes
    }

    pub async fn pause(&self, millis: Range<i64>) {
        self.sleep_until(self.elapsed() + self.roll(millis)).await;
    }

    pub async fn sleep_until(&self, mut at: i64) {
        at = at.max(self.elapsed() + 1);
        while !self.state().alarms.insert(at) {
            at += 1;
        }
        sleep_until(self.began + Duration::from_millis(at as u64)).await;
    }

    /// Answers with the count before this.
    pub fn note(&self, what: &'static str, count: u64) -> u64 {
        let tally = &mut self.state().tally.0;
        let total = tally.entry(what).or_default();
        std::mem::replace(total, *total + count)
    }

    pub fn require(&self, holds: bool, otherwise: impl FnOnce() -> String) {
        if !holds {
            let broken = otherwise();
            self.state().broken.push(broken);
        }
    }

    pub fn findings(&self) -> (Tally, Vec<String>) {
        let state = self.state();
        (state.tally.clone(), state.broken.clone())
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap()
    }
}

impl Entropy for World {
    fn fill(&self, bytes: &mut [u8]) {
        self.state().dice.fill(bytes);
    }
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Tally(BTreeMap<&'static str, u64>);

impl Tally {
    pub fn count(&self, what: &str) -> u64 {
        self.0.get(what).copied().unwrap_or(0)
    }

    pub fn add(&mut self, other: &Self) {
        other.0.iter().for_each(|(what, count)| *self.0.entry(what).or_default() += count);
    }
}

impl fmt::Display for Tally {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.iter().try_for_each(|(what, count)| writeln!(f, "{count:>12} {what}"))
    }
}
