//! Reads every record of a store, to find the damaged ones.

use futures_util::{StreamExt, TryStreamExt, stream};

use crate::{
    envelope,
    format::MARKER,
    objects::{MAX_PAGE, Store, StoreError, StoreResult, check_key},
};

const READS_AT_ONCE: usize = 16;

#[derive(Default)]
pub struct Scanned {
    pub records: usize,
    pub damaged: usize,
}

/// Whether the key names a record. The marker has no envelope, and an invalid key is someone else's file.
fn is_ours(key: &str) -> bool {
    envelope::is_record(key) && key != MARKER && check_key(key).is_ok()
}

/// Calls `found` with the key of each record in which `fault` finds one, and with that. Only one page of keys is in
/// memory at a time.
pub async fn scan(
    store: &dyn Store,
    fault: fn(&str, &[u8]) -> Option<String>,
    mut found: impl FnMut(&str, &str),
) -> StoreResult<Scanned> {
    let (mut scanned, mut page) = (Scanned::default(), store.list("", None, MAX_PAGE).await?);
    loop {
        let keys = page.entries.iter().map(|entry| entry.key.as_str()).filter(|key| is_ours(key));
        let mut read = stream::iter(keys)
            .map(|key| async move { Ok::<_, StoreError>((key, store.get(key).await?)) })
            .buffered(READS_AT_ONCE);
        while let Some((key, object)) = read.try_next().await? {
            // A running hub may have deleted it since the listing.
            let Some(object) = object else { continue };
            scanned.records += 1;
            if let Some(cause) = fault(key, &object.bytes) {
                scanned.damaged += 1;
                found(key, &cause);
            }
        }
        drop(read);
        if !page.more {
            return Ok(scanned);
        }
        page = store.list_on("", &page, MAX_PAGE).await?;
    }
}
