//! The marker that says which format a store is in.

use serde::Deserialize;

use super::{
    Store, StoreError,
    probe::{ProbeError, prove_conditions},
};
use crate::ambient::Entropy;

pub const FORMAT: u64 = 1;
/// Plain JSON with no envelope, so that every version can read it.
const MARKER: &str = "format.json";

#[derive(Debug, thiserror::Error)]
pub enum FormatError {
    #[error("the store is in format {0}, and this version of Cairn reads up to format {FORMAT}: upgrade Cairn")]
    Newer(u64),
    #[error(transparent)]
    Probe(#[from] ProbeError),
    #[error(transparent)]
    Store(#[from] StoreError),
}

/// The store's format, or `None` if no hub has started on it.
pub async fn read(store: &dyn Store) -> Result<Option<u64>, FormatError> {
    #[derive(Deserialize)]
    struct Marker {
        format: u64,
    }
    let Some(object) = store.get(MARKER).await? else { return Ok(None) };
    let marker: Marker = serde_json::from_slice(&object.bytes)
        .map_err(|error| StoreError::Corrupt { key: MARKER.into(), cause: error.to_string() })?;
    if marker.format > FORMAT { Err(FormatError::Newer(marker.format)) } else { Ok(Some(marker.format)) }
}

/// Checks the marker. A new store gets one only once it has proved that it honours conditions.
pub async fn adopt(store: &dyn Store, entropy: &(dyn Entropy + 'static)) -> Result<(), FormatError> {
    if read(store).await?.is_some() {
        return Ok(());
    }
    prove_conditions(store, entropy).await?;
    match store.create(MARKER, format!("{{\"format\": {FORMAT}}}\n").into_bytes()).await {
        Ok(_) => Ok(()),
        // Another hub started at the same moment, and it may be a newer one.
        Err(error) => read(store).await?.map(drop).ok_or(error.into()),
    }
}
