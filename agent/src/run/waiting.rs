//! The thread that waits at the hub for news, and then has the sender poll. It is only a short cut: it logs no failure,
//! and nothing else depends on it.

use std::{
    sync::{Arc, Condvar, Mutex, PoisonError},
    time::Duration,
};

use super::{allowance::Allowance, sampling::Shared};
use crate::{
    clock::{sleep_ms, steady_ms},
    hub::{Client, Stage},
    threads::{lock, spawn},
};

/// Most proxies cut a connection that has been idle for a minute.
const LONGEST_HOLD_MS: i64 = 50_000;
const SHORTEST_HOLD_MS: i64 = 5000;
/// A wait that ends sooner without news was refused, and not cut.
const REFUSED_WITHIN_MS: i64 = 2000;
const LONGEST_PAUSE_MS: i64 = 30_000;
/// So many waits may bring news at once. After those, one in each `NEWS_EVERY_MS` does.
const NEWS_BURST: i64 = 20;
const NEWS_EVERY_MS: i64 = 1000;

/// The ticket from the hub's latest answer.
#[derive(Default)]
pub struct Waiter {
    ticket: Mutex<Option<String>>,
    renewed: Condvar,
}

#[derive(Clone, Copy, PartialEq)]
enum Outcome {
    News,
    Quiet,
    Failed,
}

struct Pace {
    /// How long the hub is asked to hold a request.
    hold_ms: i64,
    refusals: u32,
    news: Allowance,
}

impl Waiter {
    pub fn start(client: Client, shared: Arc<Shared>) -> Result<Arc<Self>, String> {
        let waiter = Arc::<Self>::default();
        let own = Arc::clone(&waiter);
        spawn("waiter", Box::new(move || own.keep_waiting(&client, &shared))).map(|()| waiter)
    }

    pub fn renew(&self, ticket: String) {
        *lock(&self.ticket) = Some(ticket);
        self.renewed.notify_all();
    }

    fn keep_waiting(&self, client: &Client, shared: &Shared) -> ! {
        let mut pace = Pace::new();
        loop {
            let held = self.renewed.wait_while(lock(&self.ticket), |ticket| ticket.is_none());
            let ticket = held.unwrap_or_else(PoisonError::into_inner).clone();
            let began = steady_ms();
            let answer = client.wait(ticket.as_deref().unwrap_or_default(), pace.hold_ms / 1000);
            let outcome = match &answer {
                Ok(waited) if waited.news => Outcome::News,
                Ok(_) => Outcome::Quiet,
                Err(_) => Outcome::Failed,
            };
            let pause_ms = pace.pause_after(outcome, began, steady_ms());
            if outcome == Outcome::News {
                // Under this ticket it would stay news. The poll brings the next.
                *lock(&self.ticket) = None;
                shared.ask_for_poll();
                sleep_ms(pause_ms);
            } else if answer.is_err_and(|fault| matches!(fault.stage, Stage::Answered(400..=405))) {
                lock(&self.ticket).take_if(|held| Some(&*held) == ticket.as_ref());
            } else {
                // A new ticket ends the pause, since it shows that the hub is back.
                let pause = Duration::from_millis(fastrand::i64(pause_ms / 2..=pause_ms).unsigned_abs());
                drop(self.renewed.wait_timeout_while(lock(&self.ticket), pause, |held| *held == ticket));
            }
        }
    }
}

impl Pace {
    fn new() -> Self {
        Self { hold_ms: LONGEST_HOLD_MS, refusals: 0, news: Allowance::of(NEWS_BURST) }
    }

    /// How long to pause before the next wait.
    fn pause_after(&mut self, outcome: Outcome, began: i64, now: i64) -> i64 {
        let (lasted_ms, refusals) = (now - began, std::mem::take(&mut self.refusals));
        match outcome {
            Outcome::News => {
                let pause_ms = (self.news.ready_at(NEWS_EVERY_MS) - now).max(0);
                self.news.spend(NEWS_EVERY_MS, now + pause_ms);
                pause_ms
            }
            _ if lasted_ms < REFUSED_WITHIN_MS => {
                self.refusals = refusals.saturating_add(1);
                (1000 << refusals.min(8)).min(LONGEST_PAUSE_MS)
            }
            Outcome::Quiet => {
                self.hold_ms = LONGEST_HOLD_MS.min(self.hold_ms + 250);
                0
            }
            // Something on the way cuts idle connections, or forgets them.
            Outcome::Failed => {
                self.hold_ms = SHORTEST_HOLD_MS.max(lasted_ms.min(self.hold_ms) / 2);
                (SHORTEST_HOLD_MS - lasted_ms).max(0)
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The outcomes of an hour. `hub` is given the time to hold, and says how the wait ends and after how long.
    fn hour(hub: impl Fn(i64) -> (Outcome, i64)) -> Vec<Outcome> {
        let (mut pace, mut now, mut outcomes) = (Pace::new(), 0, Vec::new());
        while now < 3_600_000 {
            let (outcome, lasted_ms) = hub(pace.hold_ms);
            now += lasted_ms + pace.pause_after(outcome, now, now + lasted_ms);
            outcomes.push(outcome);
        }
        outcomes
    }

    #[test]
    fn no_answer_of_a_hub_or_a_proxy_makes_a_hot_loop() {
        assert_eq!(hour(|hold_ms| (Outcome::Quiet, hold_ms)).len(), 72);
        assert_eq!(hour(|_| (Outcome::Quiet, 1)).len(), 124);
        assert_eq!(hour(|_| (Outcome::Failed, 1)).len(), 124);
        assert_eq!(hour(|_| (Outcome::Failed, 2000)).len(), 720);
        assert_eq!(hour(|_| (Outcome::News, 1)).len(), 3620);
    }

    #[test]
    fn waits_shrink_to_fit_a_proxy_that_cuts_or_forgets_them() {
        for is_silent in [false, true] {
            let outcomes = hour(|hold_ms| match hold_ms {
                ..20_000 => (Outcome::Quiet, hold_ms),
                _ => (Outcome::Failed, if is_silent { hold_ms + 10_000 } else { 20_000 }),
            });
            let failed = outcomes.iter().filter(|outcome| **outcome == Outcome::Failed).count();
            assert!(failed * 20 < outcomes.len(), "{failed} of {}", outcomes.len());
        }
    }
}
