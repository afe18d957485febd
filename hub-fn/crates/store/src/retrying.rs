//! A store wrapper that retries, so that long jobs such as an export survive dropped requests.

use std::{sync::Arc, time::Duration};

use async_trait::async_trait;
use tokio::sync::Mutex;

use crate::objects::{Object, Page, Store, StoreError, StoreResult, Version};

/// Retries a request while the store is unavailable. Retries run one at a time, in case the load caused the failure.
///
/// A retried write can conflict with its own first attempt, so after a conflict the caller must read the object.
pub struct RetryingStore {
    store: Arc<dyn Store>,
    pauses: Vec<Duration>,
    turn: Mutex<()>,
}

impl RetryingStore {
    pub fn new(store: Arc<dyn Store>, pauses: &[Duration]) -> Self {
        Self { store, pauses: pauses.to_vec(), turn: Mutex::default() }
    }

    async fn ask<T, F: Future<Output = StoreResult<T>>>(&self, request: impl Fn() -> F) -> StoreResult<T> {
        let (mut answer, mut turn) = (request().await, None);
        for &pause in &self.pauses {
            if !answer.as_ref().is_err_and(StoreError::is_transient) {
                break;
            }
            if turn.is_none() {
                turn = Some(self.turn.lock().await);
            }
            tokio::time::sleep(pause).await;
            answer = request().await;
        }
        answer
    }
}

#[async_trait]
impl Store for RetryingStore {
    async fn get(&self, key: &str) -> StoreResult<Option<Object>> {
        self.ask(|| self.store.get(key)).await
    }

    async fn create(&self, key: &str, bytes: Vec<u8>) -> StoreResult<Version> {
        self.ask(|| self.store.create(key, bytes.clone())).await
    }

    async fn replace(&self, key: &str, bytes: Vec<u8>, expected: &Version) -> StoreResult<Version> {
        self.ask(|| self.store.replace(key, bytes.clone(), expected)).await
    }

    async fn list(&self, prefix: &str, after: Option<&str>, limit: usize) -> StoreResult<Page> {
        self.ask(|| self.store.list(prefix, after, limit)).await
    }

    async fn list_on(&self, prefix: &str, earlier: &Page, limit: usize) -> StoreResult<Page> {
        self.ask(|| self.store.list_on(prefix, earlier, limit)).await
    }

    async fn delete(&self, key: &str) -> StoreResult<()> {
        self.ask(|| self.store.delete(key)).await
    }
}
