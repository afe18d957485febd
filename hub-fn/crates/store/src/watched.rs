//! A store wrapper that remembers failures, so that the hub can tell of them, and fails fast while the store is away.

use std::{
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    time::Duration,
};

use async_trait::async_trait;
use cairn_protocol::Timestamp;

use crate::{
    ambient::Clock,
    objects::{Object, Page, Store, StoreError, StoreResult, Version},
};

/// How long a read is waited for if the last request went unanswered.
const WAIT_WHILE_AWAY: Duration = Duration::from_millis(1500);

#[derive(Clone)]
pub struct WatchedStore {
    store: Arc<dyn Store>,
    clock: Arc<dyn Clock>,
    seen: Arc<Mutex<Seen>>,
}

#[derive(Default)]
struct Seen {
    failure: Option<(Timestamp, StoreError)>,
    /// The cause, if the last request went unanswered.
    away: Option<String>,
}

impl WatchedStore {
    pub fn new(store: Arc<dyn Store>, clock: Arc<dyn Clock>) -> Self {
        Self { store, clock, seen: Arc::default() }
    }

    /// The last failure that has not been taken, and its time.
    pub fn failure(&self) -> Option<(Timestamp, StoreError)> {
        self.seen().failure.clone()
    }

    pub fn take_failure(&self) -> Option<StoreError> {
        self.seen().failure.take().map(|(_, error)| error)
    }

    fn note<T>(&self, outcome: StoreResult<T>) -> StoreResult<T> {
        let mut seen = self.seen();
        seen.away = None;
        match &outcome {
            Ok(_) | Err(StoreError::Conflict | StoreError::Busy { may_have_landed: false, .. }) => {}
            Err(error) => {
                if let StoreError::Unavailable(cause) = error {
                    seen.away = Some(cause.clone());
                }
                seen.failure = Some((self.clock.now(), error.clone()));
            }
        }
        outcome
    }

    fn seen(&self) -> MutexGuard<'_, Seen> {
        self.seen.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

#[async_trait]
impl Store for WatchedStore {
    async fn get(&self, key: &str) -> StoreResult<Option<Object>> {
        let away = self.seen().away.clone();
        let Some(cause) = away else { return self.note(self.store.get(key).await) };
        // The read goes on after the caller has given up, so that a store which is back but slow is seen to be back.
        let (own, key) = (self.clone(), key.to_owned());
        let read = tokio::spawn(async move { own.note(own.store.get(&key).await) });
        match tokio::time::timeout(WAIT_WHILE_AWAY, read).await {
            Ok(Ok(outcome)) => outcome,
            _ => Err(StoreError::Unavailable(cause)),
        }
    }

    async fn create(&self, key: &str, bytes: Vec<u8>) -> StoreResult<Version> {
        self.note(self.store.create(key, bytes).await)
    }

    async fn replace(&self, key: &str, bytes: Vec<u8>, expected: &Version) -> StoreResult<Version> {
        self.note(self.store.replace(key, bytes, expected).await)
    }

    async fn list(&self, prefix: &str, after: Option<&str>, limit: usize) -> StoreResult<Page> {
        self.note(self.store.list(prefix, after, limit).await)
    }

    async fn list_on(&self, prefix: &str, earlier: &Page, limit: usize) -> StoreResult<Page> {
        self.note(self.store.list_on(prefix, earlier, limit).await)
    }

    async fn delete(&self, key: &str) -> StoreResult<()> {
        self.note(self.store.delete(key).await)
    }
}
