//! The changes that failed, and when each may be tried again. Times are steady milliseconds.

use cairn_protocol::{desired, plan::Change, signed::Intent};

const FIRST_WAIT_MS: i64 = 20_000;
const LONGEST_WAIT_MS: i64 = 900_000;
/// A try can keep a guest stopped while its data is copied. The wait is at least this many times as long as the try
/// took.
const REST_PER_TRY: i64 = 20;

#[derive(Default)]
pub struct Backoff(Vec<Failure>);

/// Why a change was not made.
pub struct Setback {
    pub message: String,
    /// What an op must say for it to go ahead, if it only lacks an undo point.
    pub waiver: Option<Intent>,
}

struct Failure {
    change: Change,
    /// The spec that failed. A different spec is tried at once, but the same one waits even if it is published again.
    spec: Option<desired::Guest>,
    setback: Setback,
    wait_ms: i64,
    retry_at: i64,
}

impl From<String> for Setback {
    fn from(message: String) -> Self {
        Self { message, waiver: None }
    }
}

impl Backoff {
    pub fn note(&mut self, change: &Change, spec: Option<&desired::Guest>, setback: Setback, took_ms: i64, now: i64) {
        let wait_ms = self.find(change, spec).map_or(FIRST_WAIT_MS, |last| LONGEST_WAIT_MS.min(2 * last.wait_ms));
        self.0.retain(|failure| failure.change != *change);
        let retry_at = now + wait_ms.max(REST_PER_TRY * took_ms);
        self.0.push(Failure { change: change.clone(), spec: spec.cloned(), setback, wait_ms, retry_at });
    }

    pub fn is_waiting(&self, change: &Change, spec: Option<&desired::Guest>, now: i64) -> bool {
        self.find(change, spec).is_some_and(|failure| now < failure.retry_at)
    }

    pub fn setback(&self, change: &Change, spec: Option<&desired::Guest>) -> Option<&Setback> {
        self.find(change, spec).map(|failure| &failure.setback)
    }

    pub fn keep_only(&mut self, planned: &[Change]) {
        self.0.retain(|failure| planned.contains(&failure.change));
    }

    fn find(&self, change: &Change, spec: Option<&desired::Guest>) -> Option<&Failure> {
        self.0.iter().find(|failure| failure.change == *change && failure.spec.as_ref() == spec)
    }
}
