//! Typed records over a store, and the one compare-and-swap loop.

use std::{sync::Arc, time::Duration};

use cairn_protocol::Timestamp;
use futures_util::{StreamExt, TryStreamExt, stream};
use serde::{Serialize, de::DeserializeOwned};
use serde_json::Value;
use tokio::time::{Instant, sleep};

use crate::{
    ambient::{Clock, Entropy},
    envelope::{Envelope, ObjectKey, Stored, decode, encode, is_vacancy},
    mending::{DamagePolicy, Finding, Mender},
    objects::{Entry, MAX_PAGE, Object, Store, StoreError, StoreResult, Version},
    watched::WatchedStore,
};

const DEADLINE: Duration = Duration::from_secs(10);
/// A write gives up sooner if the store fails it this many times in a row, and for this long: that is no race.
const MAX_FAILURES: (usize, Duration) = (4, Duration::from_secs(1));
const MAX_PAUSE_MILLIS: u64 = 500;
const WRITES_REMEMBERED: usize = 16;
const READS_AT_ONCE: usize = 16;
const READS_TOGETHER: usize = 32;

type Observer = Arc<dyn Fn(&str) + Send + Sync>;

#[derive(Clone)]
pub struct Records {
    store: Arc<dyn Store>,
    entropy: Arc<dyn Entropy>,
    /// Only a hub's records have these. An export must change nothing that it reads.
    mender: Option<Arc<Mender>>,
    watched: Option<WatchedStore>,
    on_write: Observer,
}

/// What a read finds under a key.
struct Slot<T> {
    stored: Option<Stored<T>>,
    /// The version to replace, if an object was set aside from here.
    vacancy: Option<Version>,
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
        Self { store, entropy, mender: None, watched: None, on_write: Arc::new(|_| {}) }
    }

    /// Records that set damaged objects aside as `policy` says, and remember the store's failures.
    pub fn mending(
        store: Arc<dyn Store>,
        entropy: Arc<dyn Entropy>,
        clock: Arc<dyn Clock>,
        policy: DamagePolicy,
    ) -> Self {
        let (watched, mender) = (WatchedStore::new(store, clock.clone()), Mender::new(policy, clock));
        let plain = Self::new(Arc::new(watched.clone()), entropy);
        Self { mender: Some(Arc::new(mender)), watched: Some(watched), ..plain }
    }

    /// The store's last failure that has not been taken, and its time.
    pub fn failure(&self) -> Option<(Timestamp, StoreError)> {
        self.watched.as_ref()?.failure()
    }

    pub fn take_failure(&self) -> Option<StoreError> {
        self.watched.as_ref()?.take_failure()
    }

    /// The damage that this process has met lately.
    pub fn findings(&self) -> Vec<Finding> {
        self.mender.as_ref().map(|mender| mender.findings()).unwrap_or_default()
    }

    pub fn forget_finding(&self, key: &str) {
        self.mender.iter().for_each(|mender| mender.forget(key));
    }

    /// Notes damage that only the caller can see, such as a wrong value. The object stays in its place.
    pub async fn note_damage(&self, key: &str, cause: &str) {
        if let Some(mender) = &self.mender
            && let Ok(Some(object)) = self.store.get(key).await
        {
            mender.note_in_place(&*self.store, key, &object, cause).await;
        }
    }

    /// The record as this process last read or wrote it, if it is the one that the policy remembers.
    pub fn last_good<T: DeserializeOwned>(&self, key: &ObjectKey<T>) -> Option<T> {
        decode(key, self.remembering(key)?.last_good()?).ok().map(Stored::into_data)
    }

    fn remembering<T>(&self, key: &ObjectKey<T>) -> Option<&Mender> {
        self.mender.as_deref().filter(|mender| mender.remembers(key.as_str()))
    }

    /// `on_write` is given each record's key once it has been written.
    #[must_use]
    pub fn observed_by(self, on_write: impl Fn(&str) + Send + Sync + 'static) -> Self {
        Self { on_write: Arc::new(on_write), ..self }
    }

    pub fn store(&self) -> &dyn Store {
        &*self.store
    }

    pub async fn load<T: DeserializeOwned>(&self, key: &ObjectKey<T>) -> StoreResult<Option<Stored<T>>> {
        Ok(self.slot(key).await?.stored)
    }

    async fn slot<T: DeserializeOwned>(&self, key: &ObjectKey<T>) -> StoreResult<Slot<T>> {
        let mut mender = self.mender.as_deref();
        loop {
            let object = self.store.get(key.as_str()).await?;
            let copy = self.remembering(key).map(|mender| (mender, object.clone()));
            let found = match object {
                None => Ok(Slot { stored: None, vacancy: None }),
                Some(it) if is_vacancy(&it.bytes) => Ok(Slot { stored: None, vacancy: Some(it.version) }),
                Some(it) => decode(key, it).map(|stored| Slot { stored: Some(stored), vacancy: None }),
            };
            let (object, cause) = match found {
                Ok(slot) => {
                    copy.into_iter().for_each(|(mender, object)| mender.set_last_good(object));
                    return Ok(slot);
                }
                Err(damage) => damage,
            };
            // The box keeps this rare path out of the size of every future that reads.
            match mender.take() {
                Some(mender) if Box::pin(mender.mend(&*self.store, key.as_str(), &object, &cause)).await? => {}
                _ => return Err(StoreError::corrupt(key.as_str(), cause)),
            }
        }
    }

    pub async fn read<T: DeserializeOwned>(&self, key: &ObjectKey<T>) -> StoreResult<Option<T>> {
        Ok(self.load(key).await?.map(Stored::into_data))
    }

    /// Reads several records at once, and answers in the order asked. One that cannot be read counts as absent, so
    /// that it does not hide the rest of a list.
    pub async fn read_all<T: DeserializeOwned>(&self, keys: Vec<ObjectKey<T>>) -> StoreResult<Vec<Option<T>>> {
        let read = |key| async move {
            match self.read(&key).await {
                Err(StoreError::Corrupt { .. }) => Ok(None),
                other => other,
            }
        };
        stream::iter(keys).map(read).buffered(READS_AT_ONCE).try_collect().await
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

    /// Reads every record under `prefix`, and fails if one cannot be read.
    pub async fn read_under<T: DeserializeOwned>(&self, prefix: &str) -> StoreResult<Vec<T>> {
        let read = |entry: Entry| async move { self.read(&ObjectKey::<T>::new(entry.key)).await };
        let found = read_together(self.list_all(prefix).await?.into_iter().map(read).collect()).await?;
        Ok(found.into_iter().flatten().collect())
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
        self.update_slot(key, self.slot(key).await?, edit).await
    }

    /// [`Self::update`] without the first read: the caller has the record, or expects that there is none.
    pub async fn update_from<T, R, E>(
        &self,
        key: &ObjectKey<T>,
        current: Option<Stored<T>>,
        edit: impl FnMut(Option<T>) -> Result<Edit<T, R>, E>,
    ) -> Result<R, E>
    where
        T: Serialize + DeserializeOwned,
        E: From<StoreError>,
    {
        self.update_slot(key, Slot { stored: current, vacancy: None }, edit).await
    }

    async fn update_slot<T, R, E>(
        &self,
        key: &ObjectKey<T>,
        Slot { stored: mut current, mut vacancy }: Slot<T>,
        mut edit: impl FnMut(Option<T>) -> Result<Edit<T, R>, E>,
    ) -> Result<R, E>
    where
        T: Serialize + DeserializeOwned,
        E: From<StoreError>,
    {
        let (began, mut failures) = (Instant::now(), 0);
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
            let copy = self.remembering(key).map(|mender| (mender, bytes.clone()));
            let written = match &version.or(vacancy) {
                Some(version) => self.store.replace(key.as_str(), bytes, version).await,
                None => self.store.create(key.as_str(), bytes).await,
            };
            let failure = match written {
                Ok(version) => {
                    if let Some((mender, bytes)) = copy {
                        mender.set_last_good(Some(Object { bytes, version }));
                    }
                    (self.on_write)(key.as_str());
                    return Ok(decision.result);
                }
                Err(failure) if failure.is_transient() || matches!(failure, StoreError::Conflict) => failure,
                Err(other) => return Err(other.into()),
            };
            failures = if matches!(failure, StoreError::Unavailable(_)) { failures + 1 } else { 0 };
            let unanswered = failure.left_unanswered().map(str::to_owned);
            let may_have_landed = unanswered.is_some();
            attempts.push(Attempt { id, revision, result: decision.result, unanswered });

            let longest_pause = (4 << attempts.len().min(10)).min(MAX_PAUSE_MILLIS);
            sleep(Duration::from_millis(self.entropy.below(longest_pause))).await;
            Slot { stored: current, vacancy } = self.slot(key).await?;
            if let Some(result) = own_write(&mut attempts, current.as_ref())? {
                (self.on_write)(key.as_str());
                return Ok(result);
            }
            if began.elapsed() >= if failures >= MAX_FAILURES.0 { MAX_FAILURES.1 } else { DEADLINE } {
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

fn take_apart<T>(stored: Option<Stored<T>>) -> (Option<Version>, Option<T>, Envelope<()>) {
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
