//! Typed records over a store, and the one compare-and-swap loop.

use std::{sync::Arc, time::Duration};

use futures_util::{StreamExt, TryStreamExt, stream};
use serde::{Serialize, de::DeserializeOwned};
use serde_json::Value;
use tokio::time::{Instant, sleep};

use crate::{
    ambient::Entropy,
    envelope::{Envelope, ObjectKey, Stored, decode, encode},
    objects::{self, Entry, MAX_PAGE, Store, StoreError, StoreResult},
};

const DEADLINE: Duration = Duration::from_secs(10);
const MAX_PAUSE_MILLIS: u64 = 500;
const WRITES_REMEMBERED: usize = 16;
const READS_AT_ONCE: usize = 16;
const READS_TOGETHER: usize = 32;

#[derive(Clone)]
pub struct Records {
    store: Arc<dyn Store>,
    entropy: Arc<dyn Entropy>,
}

/// What an edit decides: what to write, if anything, and what to tell the caller.
pub struct Edit<T, R> {
    write: Option<T>,
    result: R,
    keeps_newer_fields: bool,
    add_to_outbox: Vec<Value>,
    drop_from_outbox: Vec<Value>,
}

impl<T, R> Edit<T, R> {
    pub fn write(data: T, result: R) -> Self {
        Self { write: Some(data), ..Self::keep(result) }
    }

    /// Writes another thing in the record's place, which inherits none of the fields that a newer hub added.
    pub fn replace(data: T, result: R) -> Self {
        Self { keeps_newer_fields: false, ..Self::write(data, result) }
    }

    pub fn keep(result: R) -> Self {
        Self { write: None, result, keeps_newer_fields: true, add_to_outbox: Vec::new(), drop_from_outbox: Vec::new() }
    }

    pub fn write_if(has_changed: bool, data: T, result: R) -> Self {
        if has_changed { Self::write(data, result) } else { Self::keep(result) }
    }

    /// The edit's result, if the edit writes nothing.
    pub fn into_kept(self) -> Option<R> {
        self.write.is_none().then_some(self.result)
    }

    /// Adds follow-up work to the record's outbox, so that it is committed in the same write as the change.
    #[must_use]
    pub fn with_consequence(mut self, consequence: Value) -> Self {
        self.add_to_outbox.push(consequence);
        self
    }

    /// Removes entries from the outbox once they have been copied to their own objects.
    #[must_use]
    pub fn settling(mut self, copied: &[Value]) -> Self {
        self.drop_from_outbox.extend_from_slice(copied);
        self
    }
}

/// A write that was not confirmed, and may still have succeeded.
struct Attempt<R> {
    id: String,
    revision: u64,
    result: R,
    /// The error that came instead of an answer. It is cleared once the write can no longer have landed.
    unanswered: Option<String>,
}

impl Records {
    pub fn new(store: Arc<dyn Store>, entropy: Arc<dyn Entropy>) -> Self {
        Self { store, entropy }
    }

    pub fn store(&self) -> &dyn Store {
        &*self.store
    }

    pub async fn load<T: DeserializeOwned>(&self, key: &ObjectKey<T>) -> StoreResult<Option<Stored<T>>> {
        self.store.get(key.as_str()).await?.map(|object| decode(key, object)).transpose()
    }

    pub async fn read<T: DeserializeOwned>(&self, key: &ObjectKey<T>) -> StoreResult<Option<T>> {
        Ok(self.load(key).await?.map(Stored::into_data))
    }

    /// Reads several records at once, and answers in the order asked.
    pub async fn read_all<T: DeserializeOwned>(&self, keys: Vec<ObjectKey<T>>) -> StoreResult<Vec<Option<T>>> {
        stream::iter(keys).map(|key| async move { self.read(&key).await }).buffered(READS_AT_ONCE).try_collect().await
    }

    /// Every entry under `prefix` that sorts after `after` and, where `before` is given, before that.
    pub async fn list_range(&self, prefix: &str, after: Option<&str>, before: Option<&str>) -> StoreResult<Vec<Entry>> {
        let is_wanted = |entry: &Entry| before.is_none_or(|before| entry.key.as_str() < before);
        let (mut entries, mut page) = (Vec::new(), self.store.list(prefix, after, MAX_PAGE).await?);
        loop {
            entries.extend(page.entries.iter().filter(|entry| is_wanted(entry)).cloned());
            if !page.more || !page.entries.iter().all(is_wanted) {
                return Ok(entries);
            }
            page = self.store.list_on(prefix, &page, MAX_PAGE).await?;
        }
    }

    pub async fn list_all(&self, prefix: &str) -> StoreResult<Vec<Entry>> {
        self.list_range(prefix, None, None).await
    }

    /// Reads every record under `prefix`.
    pub async fn read_under<T: DeserializeOwned>(&self, prefix: &str) -> StoreResult<Vec<T>> {
        let keys = self.list_all(prefix).await?.into_iter().map(|entry| ObjectKey::new(entry.key)).collect();
        Ok(self.read_all(keys).await?.into_iter().flatten().collect())
    }

    /// Deletes listed objects, one after another.
    pub async fn delete_all(&self, entries: &[Entry]) -> StoreResult<()> {
        for entry in entries {
            self.store.delete(&entry.key).await?;
        }
        Ok(())
    }

    /// Reads, edits and writes a record until the write wins or the deadline passes.
    ///
    /// `edit` may run several times and must only decide. Exactly one of its runs takes effect when this returns
    /// `Ok`, and that run's result is the one returned.
    pub async fn update<T, R, E>(
        &self,
        key: &ObjectKey<T>,
        edit: impl FnMut(Option<T>) -> Result<Edit<T, R>, E>,
    ) -> Result<R, E>
    where
        T: Serialize + DeserializeOwned,
        E: From<StoreError>,
    {
        self.update_from(key, self.load(key).await?, edit).await
    }

    /// [`Self::update`] without the first read: the caller has the record, or expects that there is none.
    pub async fn update_from<T, R, E>(
        &self,
        key: &ObjectKey<T>,
        mut current: Option<Stored<T>>,
        mut edit: impl FnMut(Option<T>) -> Result<Edit<T, R>, E>,
    ) -> Result<R, E>
    where
        T: Serialize + DeserializeOwned,
        E: From<StoreError>,
    {
        let deadline = Instant::now() + DEADLINE;
        let mut attempts: Vec<Attempt<R>> = Vec::new();
        loop {
            let newer = current.as_ref().map(|stored| stored.newer_fields(key)).transpose()?.flatten();
            let (version, data, previous) = take_apart(current);
            let decision = edit(data)?;
            let Some(data) = decision.write else { return Ok(decision.result) };
            let (id, newer) = (self.entropy.id(), newer.filter(|_| decision.keeps_newer_fields));
            let envelope = next_envelope(previous, &id, data, decision.add_to_outbox, &decision.drop_from_outbox);
            let (revision, bytes) = (envelope.revision, encode(key, &envelope, newer.as_ref())?);
            drop((envelope, newer));
            let written = match &version {
                Some(version) => self.store.replace(key.as_str(), bytes, version).await,
                None => self.store.create(key.as_str(), bytes).await,
            };
            let failure = match written {
                Ok(_) => return Ok(decision.result),
                Err(failure) if failure.is_transient() || matches!(failure, StoreError::Conflict) => failure,
                Err(other) => return Err(other.into()),
            };
            let unanswered = failure.left_unanswered().map(str::to_owned);
            let may_have_landed = unanswered.is_some();
            attempts.push(Attempt { id, revision, result: decision.result, unanswered });

            let longest_pause = (4 << attempts.len().min(10)).min(MAX_PAUSE_MILLIS);
            sleep(Duration::from_millis(self.entropy.below(longest_pause))).await;
            current = self.load(key).await?;
            if let Some(result) = own_write(&mut attempts, current.as_ref())? {
                return Ok(result);
            }
            if Instant::now() >= deadline {
                let contended = StoreError::Unavailable(format!("too many writers at once on {}", key.as_str()));
                return Err(if may_have_landed { failure } else { contended }.into());
            }
        }
    }

    /// Changes a record if it exists. `change` says whether it changed anything, and may run several times.
    pub async fn amend<T>(&self, key: &ObjectKey<T>, change: impl Fn(&mut T) -> bool) -> StoreResult<()>
    where
        T: Serialize + DeserializeOwned,
    {
        let edit = |mut record| Edit::write_if(change(&mut record), record, ());
        self.update(key, |record| Ok(record.map_or(Edit::keep(()), edit))).await
    }

    /// Like [`Self::amend`], for a record that starts as its default.
    pub async fn amend_or_default<T>(&self, key: &ObjectKey<T>, change: impl Fn(&mut T) -> bool) -> StoreResult<()>
    where
        T: Serialize + DeserializeOwned + Default,
    {
        let edit = |mut record| Edit::write_if(change(&mut record), record, ());
        self.update(key, |record| Ok(edit(record.unwrap_or_default()))).await
    }

    /// Writes a record unless the key is taken. True if this call wrote it.
    pub async fn create_once<T>(&self, key: &ObjectKey<T>, data: &T) -> StoreResult<bool>
    where
        T: Serialize + DeserializeOwned + Clone,
    {
        let edit = |taken: Option<T>| Ok(taken.map_or_else(|| Edit::write(data.clone(), true), |_| Edit::keep(false)));
        self.update_from(key, None, edit).await
    }

    /// Like [`Self::create_once`], and answers with the record that holds the key afterwards.
    pub async fn keep_first<T: Serialize + DeserializeOwned + Clone>(
        &self,
        key: &ObjectKey<T>,
        data: &T,
    ) -> StoreResult<T> {
        let edit = |taken: Option<T>| Ok(taken.map_or_else(|| Edit::write(data.clone(), data.clone()), Edit::keep));
        self.update_from(key, None, edit).await
    }
}

/// Runs many reads at once, and answers in the order asked.
pub async fn read_together<T>(reads: Vec<impl Future<Output = StoreResult<T>>>) -> StoreResult<Vec<T>> {
    stream::iter(reads).buffered(READS_TOGETHER).try_collect().await
}

fn take_apart<T>(stored: Option<Stored<T>>) -> (Option<objects::Version>, Option<T>, Envelope<()>) {
    let Some(Stored { envelope: Envelope { revision, writes, outbox, data }, version, .. }) = stored else {
        let blank = Envelope { revision: 0, writes: vec![], outbox: vec![], data: () };
        return (None, None, blank);
    };
    (Some(version), Some(data), Envelope { revision, writes, outbox, data: () })
}

fn next_envelope<T>(previous: Envelope<()>, id: &str, data: T, added: Vec<Value>, dropped: &[Value]) -> Envelope<T> {
    let Envelope { revision, mut writes, mut outbox, .. } = previous;
    writes.push(id.to_owned());
    writes.drain(..writes.len().saturating_sub(WRITES_REMEMBERED));
    outbox.retain(|consequence| !dropped.contains(consequence));
    outbox.extend(added);
    Envelope { revision: revision.saturating_add(1), writes, outbox, data }
}

/// Tells "my write landed and its reply was lost" from "I lost the race".
fn own_write<T, R>(attempts: &mut Vec<Attempt<R>>, current: Option<&Stored<T>>) -> StoreResult<Option<R>> {
    let Some(Stored { envelope, .. }) = current else { return Ok(None) };
    if let Some(index) = attempts.iter().position(|attempt| envelope.writes.contains(&attempt.id)) {
        return Ok(Some(attempts.swap_remove(index).result));
    }
    for attempt in attempts.iter_mut().filter(|attempt| attempt.revision <= envelope.revision) {
        // If another writer holds that revision, this attempt can never land.
        let Some(cause) = attempt.unanswered.take() else { continue };
        if envelope.revision - attempt.revision >= envelope.writes.len() as u64 {
            // The record's list of writes no longer reaches back to this attempt, so a retry might apply the edit
            // twice.
            return Err(StoreError::Unavailable(format!("it is unknown if a write landed: {cause}")));
        }
    }
    Ok(None)
}
