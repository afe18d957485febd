//! A store in memory, for more hosts or more runs than a disk has time for.

use std::{
    collections::BTreeMap,
    ops::Bound,
    sync::{Arc, Mutex},
};

use async_trait::async_trait;
use cairn_store::{Entry, MAX_PAGE, Object, Page, Store, StoreError, StoreResult, Version, check_key};

#[derive(Default)]
pub struct MemoryStore(Mutex<Contents>);

#[derive(Clone, Default)]
struct Contents {
    /// Each object, with the number of the write that made it.
    objects: BTreeMap<String, (Arc<[u8]>, u64)>,
    writes: u64,
}

impl MemoryStore {
    /// A copy that goes its own way. It shares the objects' bytes, so it is cheap.
    pub fn fork(&self) -> Self {
        Self(Mutex::new(self.0.lock().unwrap().clone()))
    }

    /// Writes whatever the key holds now.
    pub fn put(&self, key: &str, bytes: impl Into<Arc<[u8]>>) {
        self.0.lock().unwrap().write(key, bytes.into());
    }

    fn write_if(&self, key: &str, bytes: Vec<u8>, expected: Option<&Version>) -> StoreResult<Version> {
        check_key(key)?;
        let mut contents = self.0.lock().unwrap();
        if contents.objects.get(key).map(|(_, write)| version(*write)).as_ref() != expected {
            return Err(StoreError::Conflict);
        }
        Ok(contents.write(key, bytes.into()))
    }
}

impl Contents {
    fn write(&mut self, key: &str, bytes: Arc<[u8]>) -> Version {
        self.writes += 1;
        self.objects.insert(key.to_owned(), (bytes, self.writes));
        version(self.writes)
    }
}

fn version(write: u64) -> Version {
    Version(write.to_string())
}

#[async_trait]
impl Store for MemoryStore {
    async fn get(&self, key: &str) -> StoreResult<Option<Object>> {
        check_key(key)?;
        let found = self.0.lock().unwrap().objects.get(key).cloned();
        Ok(found.map(|(bytes, write)| Object { bytes: bytes.to_vec(), version: version(write) }))
    }

    async fn create(&self, key: &str, bytes: Vec<u8>) -> StoreResult<Version> {
        self.write_if(key, bytes, None)
    }

    async fn replace(&self, key: &str, bytes: Vec<u8>, expected: &Version) -> StoreResult<Version> {
        self.write_if(key, bytes, Some(expected))
    }

    async fn list(&self, prefix: &str, after: Option<&str>, limit: usize) -> StoreResult<Page> {
        check_key(&format!("{prefix}x"))?;
        let start = after.filter(|after| *after >= prefix).map_or(Bound::Included(prefix), Bound::Excluded);
        let contents = self.0.lock().unwrap();
        let mut entries = (contents.objects.range::<str, _>((start, Bound::Unbounded)))
            .take_while(|(key, _)| key.starts_with(prefix))
            .map(|(key, (_, write))| Entry { key: key.clone(), stamp: write.to_string() });
        let listed = entries.by_ref().take(limit.min(MAX_PAGE)).collect();
        Ok(Page { entries: listed, more: entries.next().is_some(), continuation: None })
    }

    async fn delete(&self, key: &str) -> StoreResult<()> {
        check_key(key)?;
        self.0.lock().unwrap().objects.remove(key);
        Ok(())
    }
}
