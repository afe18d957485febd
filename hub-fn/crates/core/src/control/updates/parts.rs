//! An asset's bytes, as objects of one size that are written once and never changed.

use cairn_model::{ApiError, ApiResult, Prefix, TrustedTime};
use cairn_store::{Edit, StoreError, StoreResult};
use futures_util::{Stream, StreamExt, TryStreamExt, stream};
use sha2::{Digest, Sha256};

use super::{
    Asset, Catalog,
    catalog::{self, UPLOAD_SECONDS},
};
use crate::platform::Hub;

/// The size of a part, which fits one request in base64.
pub const PART_BYTES: u64 = 512 << 10;
/// The longest range of a download. In base64, as Lambda carries it, it fits a reply of 6 MB.
pub const MAX_RANGE_BYTES: u32 = 4 << 20;
const PREFIX: &str = Prefix::Assets.as_str();
const PARTS_AT_ONCE: usize = 8;

fn folder(asset: &Asset) -> String {
    format!("{PREFIX}{}/", asset.upload)
}

fn key(asset: &Asset, index: u64) -> String {
    format!("{}{index:04}", folder(asset))
}

fn size_of(asset: &Asset, index: u64) -> u64 {
    PART_BYTES.min(asset.size_bytes.saturating_sub(index * PART_BYTES))
}

/// Stores one part. Sending the same bytes again succeeds.
pub(super) async fn write(hub: &Hub, upload: &Asset, offset: u64, bytes: Vec<u8>) -> ApiResult<()> {
    let (index, size) = (offset / PART_BYTES, upload.size_bytes);
    if !offset.is_multiple_of(PART_BYTES) || offset >= size {
        return Err(ApiError::invalid(format!("a part's offset is a multiple of {PART_BYTES}, below {size}")));
    }
    if bytes.len() as u64 != size_of(upload, index) {
        let (due, found) = (size_of(upload, index), bytes.len());
        return Err(ApiError::invalid(format!("the part at offset {offset} must have {due} bytes, and has {found}")));
    }
    let (store, key) = (hub.records.store(), key(upload, index));
    match store.create(&key, bytes.clone()).await {
        Err(StoreError::Conflict) => match store.get(&key).await? {
            Some(earlier) if earlier.bytes == bytes => Ok(()),
            Some(_) => Err(ApiError::conflict("part_differs", "other bytes were sent for this part: begin again")),
            None => Err(StoreError::Conflict.into()),
        },
        written => Ok(written.map(drop)?),
    }
}

/// Reads parts in order, each with its index. A part that is missing or has the wrong size is `None`.
fn read<'a>(
    hub: &'a Hub,
    asset: &'a Asset,
    indexes: std::ops::Range<u64>,
) -> impl Stream<Item = StoreResult<(u64, Option<Vec<u8>>)>> + 'a {
    let one = move |index| async move {
        let bytes = hub.records.store().get(&key(asset, index)).await?.map(|object| object.bytes);
        Ok((index, bytes.filter(|bytes| bytes.len() as u64 == size_of(asset, index))))
    };
    stream::iter(indexes).map(one).buffered(PARTS_AT_ONCE)
}

/// The SHA-256 of the parts that are in the store.
pub(super) async fn digest(hub: &Hub, upload: &Asset) -> ApiResult<String> {
    let (mut parts, mut hash) = (Box::pin(read(hub, upload, 0..upload.size_bytes.div_ceil(PART_BYTES))), Sha256::new());
    while let Some((index, bytes)) = parts.try_next().await? {
        let missing = format!("the part at offset {} has not been sent", index * PART_BYTES);
        hash.update(bytes.ok_or_else(|| ApiError::conflict("part_missing", missing))?);
    }
    Ok(hex::encode(hash.finalize()))
}

/// For each asset, whether its parts still have its digest.
pub async fn check_assets(hub: &Hub) -> StoreResult<Vec<StoreResult<()>>> {
    let mut outcomes = Vec::new();
    for asset in Catalog::read(hub).await?.assets {
        let mut hash = Sha256::new();
        let add = |(_, bytes): (u64, Option<Vec<u8>>)| {
            hash.update(bytes.unwrap_or_default());
            std::future::ready(Ok(()))
        };
        read(hub, &asset, 0..asset.size_bytes.div_ceil(PART_BYTES)).try_for_each(add).await?;
        let cause = format!("the parts of {} do not have its digest", asset.name);
        let is_whole = hex::encode(hash.finalize()) == asset.sha256.as_str();
        outcomes.push(is_whole.then_some(()).ok_or_else(|| StoreError::Corrupt { key: folder(&asset), cause }));
    }
    Ok(outcomes)
}

/// Reads a range of an asset. The result is shorter than `length` only at the asset's end.
pub async fn read_range(hub: &Hub, asset: &Asset, offset: u64, length: u32) -> StoreResult<Vec<u8>> {
    let end = offset.saturating_add(length.into()).min(asset.size_bytes);
    if offset >= end {
        return Ok(Vec::new());
    }
    let mut parts = Box::pin(read(hub, asset, offset / PART_BYTES..end.div_ceil(PART_BYTES)));
    let mut bytes = Vec::new();
    while let Some((index, part)) = parts.try_next().await? {
        let lost = || StoreError::corrupt(&key(asset, index), "it is missing or cut short");
        bytes.extend(part.ok_or_else(lost)?);
    }
    bytes.drain(..(offset % PART_BYTES) as usize);
    bytes.truncate((end - offset) as usize);
    Ok(bytes)
}

/// Deletes the parts of an asset that has left the catalog. [`collect_garbage`] removes any that this misses.
pub(super) async fn delete(hub: &Hub, asset: &Asset) {
    let each = (0..asset.size_bytes.div_ceil(PART_BYTES)).map(|index| Ok(key(asset, index)));
    let delete = |key: String| async move { hub.records.store().delete(&key).await };
    if let Err(error) = stream::iter(each).try_for_each_concurrent(PARTS_AT_ONCE, delete).await {
        tracing::warn!(%error, "an asset's parts were left for the sweep");
    }
}

/// Forgets the uploads that were given up, and deletes every part that the catalog does not name.
pub async fn collect_garbage(hub: &Hub, time: &TrustedTime) -> StoreResult<()> {
    if hub.records.read(&catalog::key()).await?.is_none() {
        return Ok(());
    }
    // List before reading the catalog: an upload enters it before its first part, so no listed part is then unknown.
    let mut stored = hub.records.list_all(PREFIX).await?;
    let forget = |catalog: Option<Catalog>| {
        let mut catalog = catalog.unwrap_or_default();
        let before = catalog.uploads.len();
        catalog.uploads.retain(|upload| upload.created_at > time.ago(UPLOAD_SECONDS));
        let named: Vec<String> = catalog.uploads.iter().chain(&catalog.assets).map(folder).collect();
        StoreResult::Ok(Edit::write_if(catalog.uploads.len() < before, catalog, named))
    };
    let named = hub.records.update(&catalog::key(), forget).await?;
    stored.retain(|entry| !named.iter().any(|folder| entry.key.starts_with(folder)));
    hub.records.delete_all(&stored).await
}
