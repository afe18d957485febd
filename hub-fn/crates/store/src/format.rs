//! The marker that says which format a store is in.

use crate::{
    ambient::Entropy,
    objects::{Store, StoreError},
    probe::{ProbeError, prove_conditions},
};

pub const FORMAT: u64 = 1;
/// The marker's key. The marker is plain JSON with no envelope, so that every version can read it.
pub const MARKER: &str = "format.json";
/// A field in the marker of an unfinished copy. That marker names no format, so every version refuses the store.
pub const COPYING: &str = "copying";
/// A field in the marker of a finished copy: when the copy was made.
pub const COPIED_AT: &str = "copied_at";

pub type Marker = serde_json::Map<String, serde_json::Value>;

#[derive(Debug, thiserror::Error)]
pub enum FormatError {
    #[error("the store is in format {0}, and this version of Cairn reads up to format {FORMAT}: upgrade Cairn")]
    Newer(u64),
    #[error("the store holds an unfinished copy: run the same `cairn export` or `cairn import` again to finish it")]
    Unfinished,
    #[error(transparent)]
    Probe(#[from] ProbeError),
    #[error(transparent)]
    Store(#[from] StoreError),
}

/// The store's format, or `None` if no hub has started on it.
pub async fn read(store: &dyn Store) -> Result<Option<u64>, FormatError> {
    Ok(contents(store).await?.as_ref().and_then(format_in))
}

/// The whole marker, if this version can use the store.
pub async fn contents(store: &dyn Store) -> Result<Option<Marker>, FormatError> {
    let Some(object) = store.get(MARKER).await? else { return Ok(None) };
    let marker: Marker = serde_json::from_slice(&object.bytes).map_err(|error| StoreError::corrupt(MARKER, error))?;
    match format_in(&marker) {
        Some(format) if format > FORMAT => Err(FormatError::Newer(format)),
        Some(_) => Ok(Some(marker)),
        None if marker.contains_key(COPYING) => Err(FormatError::Unfinished),
        None => Err(StoreError::corrupt(MARKER, "it names no format").into()),
    }
}

fn format_in(marker: &Marker) -> Option<u64> {
    marker.get("format")?.as_u64()
}

pub fn new_marker() -> Vec<u8> {
    format!("{{\"format\": {FORMAT}}}\n").into_bytes()
}

/// Checks the marker. A new store gets its marker only after passing the probe of conditional writes.
pub async fn adopt(store: &dyn Store, entropy: &(dyn Entropy + 'static)) -> Result<(), FormatError> {
    if read(store).await?.is_some() {
        return Ok(());
    }
    prove_conditions(store, entropy).await?;
    match store.create(MARKER, new_marker()).await {
        Ok(_) => Ok(()),
        // Another hub started at the same moment, and it may be a newer one.
        Err(error) => read(store).await?.map(drop).ok_or(error.into()),
    }
}
