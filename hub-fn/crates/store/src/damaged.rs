//! Skips damaged records, so that one of them cannot block work on all the others.

use serde::de::DeserializeOwned;

use crate::{
    envelope::ObjectKey,
    objects::{Entry, StoreError, StoreResult},
    records::{Records, read_together},
};

/// Reads the records in order, leaving out the damaged ones.
pub async fn read_undamaged<T: DeserializeOwned>(records: &Records, entries: &[Entry]) -> StoreResult<Vec<T>> {
    let read = |key: ObjectKey<T>| async move { unless_damaged(records.read(&key).await) };
    let found = read_together(entries.iter().map(|entry| read(ObjectKey::new(&entry.key))).collect()).await?;
    Ok(found.into_iter().flatten().collect())
}

/// Turns a damaged record into the default value, with a warning in the log. Other errors pass through.
pub fn unless_damaged<T: Default>(outcome: StoreResult<T>) -> StoreResult<T> {
    pass_over(outcome, "a damaged record was passed over")
}

/// Like [`unless_damaged`], with a warning that says what follows from the damage.
pub fn pass_over<T: Default>(outcome: StoreResult<T>, warning: &str) -> StoreResult<T> {
    match outcome {
        Err(error @ StoreError::Corrupt { .. }) => {
            tracing::warn!(%error, "{warning}");
            Ok(T::default())
        }
        other => other,
    }
}
