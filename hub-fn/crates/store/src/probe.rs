//! Proves that a store honours conditional writes. Some answer 200 and overwrite.

use futures_util::future::join_all;
use sha2::{Digest, Sha256};

use crate::{
    ambient::Entropy,
    objects::{Store, StoreError, StoreResult, Version},
};

/// The prefix of the probe's test objects, which are deleted at once.
pub const PREFIX: &str = "probe/";
const RACERS: u8 = 8;

#[derive(Debug, thiserror::Error)]
pub enum ProbeError {
    #[error("the store does not honour conditional writes: {0}")]
    Unsafe(String),
    #[error(transparent)]
    Store(#[from] StoreError),
}

/// How a store that passed the probe differs from S3.
pub struct Quirks {
    /// The store treats a conditional write to an absent key as a create, as older releases of MinIO do. A late write
    /// can then bring back an object that the sweep has just deleted, but the sweep deletes only expired ones.
    pub writes_absent_keys: bool,
}

pub async fn prove_conditions(store: &dyn Store, entropy: &(dyn Entropy + 'static)) -> Result<Quirks, ProbeError> {
    let [key, absent, raced] = [(); 3].map(|()| format!("{PREFIX}{}", entropy.id()));
    let outcome = try_each_condition(store, &key, &absent, &raced).await;
    if matches!(outcome, Err(ProbeError::Store(_))) {
        return outcome;
    }
    let deleted = join_all([&key, &absent, &raced].map(|key| store.delete(key))).await;
    let quirks = outcome?;
    deleted.into_iter().collect::<StoreResult<()>>()?;
    Ok(quirks)
}

/// Proves that the store takes a write. It is as large as a head can be, since a full disk may still take a small one.
pub async fn prove_room(store: &dyn Store) -> StoreResult<()> {
    const BYTES: usize = 256 << 10;
    let key = format!("{PREFIX}room");
    store.delete(&key).await?;
    // These do not compress, as zeros would on ZFS.
    let noise = (0..BYTES / 32).flat_map(|index| Sha256::digest(index.to_le_bytes()));
    match store.create(&key, noise.collect()).await {
        // Another hub is asking the same.
        Ok(_) | Err(StoreError::Conflict | StoreError::Busy { may_have_landed: false, .. }) => {}
        Err(error) => return Err(error),
    }
    match store.delete(&key).await {
        Err(StoreError::Busy { .. }) => Ok(()),
        other => other,
    }
}

async fn try_each_condition(store: &dyn Store, key: &str, absent: &str, raced: &str) -> Result<Quirks, ProbeError> {
    let first = match patiently(|| store.create(key, vec![1])).await {
        Err(StoreError::Refused(said)) if said.starts_with("501") => return Err(ProbeError::Unsafe(said)),
        other => other?,
    };
    must_conflict(patiently(|| store.create(key, vec![2])).await, "it let a create-only write replace an object")?;
    match patiently(|| store.replace(key, vec![3], &first)).await {
        Err(StoreError::Conflict) => {
            let hint = "it refused a write at the right version (on Ceph, try CAIRN_S3_UNQUOTED_ETAGS=true)";
            return Err(ProbeError::Unsafe(hint.into()));
        }
        other => other?,
    };
    must_conflict(patiently(|| store.replace(key, vec![4], &first)).await, "it accepted a write at a stale version")?;
    let writes_absent_keys = match patiently(|| store.replace(absent, vec![5], &first)).await {
        Err(StoreError::Conflict) => false,
        other => other.map(|_| true)?,
    };
    if store.get(key).await?.map(|object| object.bytes) != Some(vec![3]) {
        return Err(ProbeError::Unsafe("a read did not return the last write".into()));
    }
    if !store.list(key, None, 1).await?.entries.iter().any(|entry| entry.key == key) {
        return Err(ProbeError::Unsafe("a listing left out an object that was just written".into()));
    }
    let racers = join_all((0..RACERS).map(|racer| store.create(raced, vec![racer]))).await;
    match racers.iter().filter(|racer| racer.is_ok()).count() {
        0 | 1 => Ok(Quirks { writes_absent_keys }),
        winners => Err(ProbeError::Unsafe(format!("{winners} of {RACERS} racing create-only writes all won"))),
    }
}

/// Retries once after a second if the store is busy: R2 allows one write a second to a key, and answers 429 above that.
async fn patiently<F: Future<Output = StoreResult<Version>>>(write: impl Fn() -> F) -> StoreResult<Version> {
    match write().await {
        Err(StoreError::Busy { .. }) => {
            tokio::time::sleep(std::time::Duration::from_millis(1100)).await;
            write().await
        }
        other => other,
    }
}

fn must_conflict(outcome: StoreResult<Version>, otherwise: &str) -> Result<(), ProbeError> {
    match outcome {
        Err(StoreError::Conflict) => Ok(()),
        Err(other) => Err(other.into()),
        Ok(_) => Err(ProbeError::Unsafe(otherwise.into())),
    }
}
