//! The changes that failed, and when each may be tried again. Times are steady milliseconds.

use cairn_protocol::{desired, plan::Change};

const FIRST_WAIT_MS: i64 = 20_000;
const LONGEST_WAIT_MS: i64 = 900_000;

#[derive(Default)]
pub struct Backoff(Vec<Failure>);

struct Failure {
    change: Change,
    /// A new spec deserves a try at once. The same one, published again, does not.
    spec: Option<desired::Guest>,
    message: String,
    wait_ms: i64,
    retry_at: i64,
}

impl Backoff {
    pub fn note(&mut self, change: &Change, spec: Option<&desired::Guest>, message: String, now: i64) {
        let wait_ms = self.find(change, spec).map_or(FIRST_WAIT_MS, |last| LONGEST_WAIT_MS.min(2 * last.wait_ms));
        self.0.retain(|failure| failure.change != *change);
        self.0.push(Failure { change: change.clone(), spec: spec.cloned(), message, wait_ms, retry_at: now + wait_ms });
    }

    pub fn is_waiting(&self, change: &Change, spec: Option<&desired::Guest>, now: i64) -> bool {
        self.find(change, spec).is_some_and(|failure| now < failure.retry_at)
    }

    pub fn message(&self, change: &Change, spec: Option<&desired::Guest>) -> Option<&str> {
        self.find(change, spec).map(|failure| failure.message.as_str())
    }

    pub fn keep_only(&mut self, planned: &[Change]) {
        self.0.retain(|failure| planned.contains(&failure.change));
    }

    fn find(&self, change: &Change, spec: Option<&desired::Guest>) -> Option<&Failure> {
        self.0.iter().find(|failure| failure.change == *change && failure.spec.as_ref() == spec)
    }
}
