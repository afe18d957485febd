//! The store as one life of one hub sees it: slow, often refusing, and out of reach once that hub has died.

use std::{
    future::pending,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
};

use async_trait::async_trait;
use cairn_store::{Object, Page, Store, StoreError, StoreResult, Version};
use cairn_tests::MemoryStore;

use crate::world::{Weather, World};

pub struct Link {
    world: Arc<World>,
    store: Arc<MemoryStore>,
    is_dead: AtomicBool,
    is_cut: AtomicBool,
}

fn unavailable<T>(cause: &str) -> StoreResult<T> {
    Err(StoreError::Unavailable(cause.into()))
}

impl Link {
    pub fn new(world: &Arc<World>, store: &Arc<MemoryStore>) -> Arc<Self> {
        Arc::new(Self { world: world.clone(), store: store.clone(), is_dead: false.into(), is_cut: false.into() })
    }

    pub fn is_dead(&self) -> bool {
        self.is_dead.load(Ordering::Relaxed)
    }

    pub fn kill(&self) {
        self.is_dead.store(true, Ordering::Relaxed);
    }

    pub fn set_cut(&self, is_cut: bool) {
        self.is_cut.store(is_cut, Ordering::Relaxed);
    }

    /// A dead hub's tasks cannot be found and stopped, so each one hangs here.
    async fn travel(&self) -> StoreResult<()> {
        let is_slow = self.world.strikes("slow store requests", 0.01);
        self.world.pause(if is_slow { 500..6000 } else { 1..40 }).await;
        if self.is_dead() {
            pending::<()>().await;
        }
        if self.is_cut.load(Ordering::Relaxed) {
            return unavailable("no route to the store");
        }
        if self.world.strikes("store answers 429 or 503", 0.015) {
            return Err(StoreError::Busy { said: "slow down".into(), may_have_landed: self.world.roll(0..2) == 1 });
        }
        Ok(())
    }

    async fn write<T: Send + 'static>(
        &self,
        write: impl Future<Output = StoreResult<T>> + Send + 'static,
    ) -> StoreResult<T> {
        self.travel().await?;
        let world = self.world.clone();
        let made = world.count_write();
        let crash = match world.weather() {
            Weather::OneCrash { nth, lands } => {
                (made == Some(nth)).then_some(lands).inspect(|_| _ = world.note("hub crashes", 1))
            }
            _ => world.strikes("hub crashes", 0.02).then(|| world.roll(0..2) == 0),
        };
        if let Some(lands) = crash {
            if lands {
                drop(write.await);
            }
            self.kill();
            return pending().await;
        }
        if world.strikes("store answers 409", 0.02) {
            return Err(StoreError::Busy { said: "a rival write".into(), may_have_landed: false });
        }
        if world.strikes("writes that landed late", 0.02) {
            tokio::spawn(async move {
                world.pause(1..20_000).await;
                drop(write.await);
            });
            return unavailable("timed out");
        }
        let outcome = write.await;
        if world.strikes("writes that landed unanswered", 0.04) { unavailable("connection reset") } else { outcome }
    }
}

#[async_trait]
impl Store for Link {
    async fn get(&self, key: &str) -> StoreResult<Option<Object>> {
        self.travel().await?;
        self.store.get(key).await
    }

    async fn create(&self, key: &str, bytes: Vec<u8>) -> StoreResult<Version> {
        let (store, key) = (self.store.clone(), key.to_owned());
        self.write(async move { store.create(&key, bytes).await }).await
    }

    async fn replace(&self, key: &str, bytes: Vec<u8>, expected: &Version) -> StoreResult<Version> {
        let (store, key, expected) = (self.store.clone(), key.to_owned(), expected.clone());
        self.write(async move { store.replace(&key, bytes, &expected).await }).await
    }

    async fn list(&self, prefix: &str, after: Option<&str>, limit: usize) -> StoreResult<Page> {
        self.travel().await?;
        self.store.list(prefix, after, limit).await
    }

    async fn delete(&self, key: &str) -> StoreResult<()> {
        let (store, key) = (self.store.clone(), key.to_owned());
        self.write(async move { store.delete(&key).await }).await
    }
}
