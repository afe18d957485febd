//! Calls that may never return, such as `statvfs` on a dead network mount.
//!
//! A thread stuck in the kernel cannot be stopped, only left behind. Each subject gets one such thread at most.

use std::{
    collections::HashMap,
    sync::mpsc::{self, Receiver, RecvTimeoutError, TryRecvError},
    thread,
    time::{Duration, Instant},
};

const STACK_BYTES: usize = 128 << 10;

type Answer<T> = Result<T, String>;

pub struct Watchdog<T> {
    patience: Duration,
    overdue: HashMap<String, Receiver<T>>,
}

impl<T: Send + 'static> Watchdog<T> {
    pub fn new(patience: Duration) -> Self {
        Self { patience, overdue: HashMap::new() }
    }

    pub fn call(&mut self, subject: &str, job: impl FnOnce() -> T + Send + 'static) -> Answer<T> {
        self.call_all([(subject.to_owned(), job)]).pop().unwrap_or_else(|| Err(no_answer(subject)))
    }

    /// Runs the jobs side by side under one deadline, and answers in their order.
    ///
    /// A subject whose last call is overdue is not called again. When that call does return, its result is the next
    /// answer, so what is merely slow is still reported.
    pub fn call_all<F>(&mut self, jobs: impl IntoIterator<Item = (String, F)>) -> Vec<Answer<T>>
    where
        F: FnOnce() -> T + Send + 'static,
    {
        let mut calls = Vec::new();
        for (subject, job) in jobs {
            let call = match self.overdue.remove(&subject) {
                Some(receiver) => Ok((receiver, true)),
                None => start(job).map(|receiver| (receiver, false)),
            };
            calls.push((subject, call));
        }
        // What is left is no longer asked about, and is remembered only while its thread lives.
        self.overdue.retain(|_, receiver| matches!(receiver.try_recv(), Err(TryRecvError::Empty)));

        let deadline = Instant::now() + self.patience;
        let answer = |(subject, call): (String, Answer<(Receiver<T>, bool)>)| {
            let (receiver, is_overdue) = call?;
            let wait = if is_overdue { Duration::ZERO } else { deadline.saturating_duration_since(Instant::now()) };
            receiver.recv_timeout(wait).map_err(|error| {
                let message = no_answer(&subject);
                if error == RecvTimeoutError::Timeout {
                    self.overdue.insert(subject, receiver);
                }
                message
            })
        };
        calls.into_iter().map(answer).collect()
    }
}

fn start<T: Send + 'static>(job: impl FnOnce() -> T + Send + 'static) -> Answer<Receiver<T>> {
    let (sender, receiver) = mpsc::sync_channel(1);
    let started = thread::Builder::new().stack_size(STACK_BYTES).spawn(move || drop(sender.send(job())));
    started.map(|_| receiver).map_err(|error| format!("cannot start a thread: {error}"))
}

fn no_answer(subject: &str) -> String {
    format!("no answer from {subject}")
}
