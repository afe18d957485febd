//! Skips damaged records, so that one of them cannot block work on all the others.

use futures_util::{StreamExt, TryStreamExt, stream};
use serde::de::DeserializeOwned;

use crate::{
    envelope::ObjectKey,
    objects::{Entry, StoreError, StoreResult},
    records::Records,
};

const READS_AT_ONCE: usize = 32;

/// Reads the records in order, leaving out the damaged ones.
pub async fn read_undamaged<T: DeserializeOwned>(records: &Records, entries: &[Entry]) -> StoreResult<Vec<T>> {
    let read = |key: ObjectKey<T>| async move { unless_damaged(records.read(&key).await) };
    let reads: Vec<_> = entries.iter().map(|entry| read(ObjectKey::new(&entry.key))).collect();
    let found: Vec<Option<T>> = stream::iter(reads).buffered(READS_AT_ONCE).try_collect().await?;
    Ok(found.into_iter().flatten().collect())
}

/// Turns a damaged record into the default value, with a warning in the log. Other errors pass through.
pub fn unless_damaged<T: Default>(outcome: StoreResult<T>) -> StoreResult<T> {
    match outcome {
        Err(error @ StoreError::Corrupt { .. }) => {
            tracing::warn!(%error, "a damaged record was passed over");
            Ok(T::default())
        }
        other => other,
    }
}
