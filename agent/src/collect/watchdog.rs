//! Calls that may never return, such as `statvfs` on a dead network mount.
//!
//! A thread stuck in the kernel cannot be stopped, only left behind. Each subject gets one such thread at most.

use std::{
    any::Any,
    collections::HashMap,
    marker::PhantomData,
    sync::mpsc::{self, Receiver, RecvTimeoutError, SyncSender, TryRecvError},
    thread,
    time::{Duration, Instant},
};

const STACK_BYTES: usize = 128 << 10;
/// Starting a thread costs more than most calls do, so some are kept. Not all: a host may have a thousand mounts.
const MOST_IDLE: usize = 8;

type Answer<T> = Result<T, String>;
/// A thread that ends when this is dropped and its call has returned.
type Worker = SyncSender<Box<dyn FnOnce() + Send>>;
/// Receives a call's result. The type is erased, since a channel adds 5 KB of code for each type.
type Awaited = Receiver<Box<dyn Any + Send>>;
/// A call's receiver and its worker. An overdue call has no worker, since that thread was abandoned.
type Call = (Awaited, Option<Worker>);

pub struct Watchdog<T> {
    patience: Duration,
    overdue: HashMap<String, Awaited>,
    idle: Vec<Worker>,
    answers: PhantomData<T>,
}

impl<T: Send + 'static> Watchdog<T> {
    pub fn new(patience: Duration) -> Self {
        Self { patience, overdue: HashMap::new(), idle: Vec::new(), answers: PhantomData }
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
                Some(receiver) => Ok((receiver, None)),
                None => self.start(job),
            };
            calls.push((subject, call));
        }
        // The remaining overdue calls are for subjects that are no longer measured. Forget those that have returned.
        self.overdue.retain(|_, receiver| matches!(receiver.try_recv(), Err(TryRecvError::Empty)));

        let deadline = Instant::now() + self.patience;
        let answer = |(subject, call): (String, Answer<Call>)| {
            let (receiver, worker) = call?;
            let wait =
                if worker.is_none() { Duration::ZERO } else { deadline.saturating_duration_since(Instant::now()) };
            let answer = receiver.recv_timeout(wait);
            let answer = answer.and_then(|any| any.downcast().map(|it| *it).or(Err(RecvTimeoutError::Disconnected)));
            if answer.is_ok() && self.idle.len() < MOST_IDLE {
                self.idle.extend(worker);
            }
            answer.map_err(|error| {
                let message = no_answer(&subject);
                if error == RecvTimeoutError::Timeout {
                    self.overdue.insert(subject, receiver);
                }
                message
            })
        };
        calls.into_iter().map(answer).collect()
    }

    fn start(&mut self, job: impl FnOnce() -> T + Send + 'static) -> Answer<Call> {
        let (worker, (sender, receiver)) = (self.idle.pop().map_or_else(start_worker, Ok)?, mpsc::sync_channel(1));
        // If the worker is gone, the job's sender is dropped, and the caller sees no answer.
        drop(worker.send(Box::new(move || drop(sender.send(Box::new(job()) as _)))));
        Ok((receiver, Some(worker)))
    }
}

fn start_worker() -> Answer<Worker> {
    let (worker, jobs): (Worker, _) = mpsc::sync_channel(1);
    let started = thread::Builder::new().stack_size(STACK_BYTES).spawn(move || jobs.iter().for_each(|job| job()));
    started.map(|_| worker).map_err(|error| format!("cannot start a thread: {error}"))
}

fn no_answer(subject: &str) -> String {
    format!("no answer from {subject}")
}
