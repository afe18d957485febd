//! Copies a customer's block to the record of each of its hosts. A report reads that record anyway, so checking the
//! block costs no request.

use cairn_model::{CustomerId, Host, block_state::BlockState, host};
use cairn_store::{Entry, ObjectKey, StoreError, StoreResult};
use futures_util::{StreamExt, TryStreamExt, stream};

use super::key;
use crate::platform::hub::Hub;

/// Whether the customer is blocked. A deleted customer is.
pub async fn block_state_of(hub: &Hub, id: &CustomerId) -> StoreResult<BlockState> {
    Ok(hub.records.read(&key(id)).await?.map(|customer| customer.block_state).unwrap_or_default())
}

pub async fn mark_hosts(hub: &Hub, id: &CustomerId) -> StoreResult<()> {
    let block_state = block_state_of(hub, id).await?;
    let entries = hub.records.list_all(&format!("{}{id}~", host::PREFIX)).await?;
    // A damaged record is reported only at the end, so that it does not leave the hosts after it unmarked.
    let mark = |entry: Entry| async move {
        match mark_host(hub, &ObjectKey::new(entry.key), block_state).await {
            Err(damage @ StoreError::Corrupt { .. }) => Ok(Err(damage)),
            other => other.map(Ok),
        }
    };
    let marked: Vec<StoreResult<()>> = stream::iter(entries).map(mark).buffer_unordered(16).try_collect().await?;
    marked.into_iter().collect()
}

pub async fn mark_host(hub: &Hub, key: &ObjectKey<Host>, block_state: BlockState) -> StoreResult<()> {
    let mark = |host: &mut Host| {
        let earlier = std::mem::replace(&mut host.block_state, block_state);
        host.is_live() && earlier.revision < block_state.revision
    };
    hub.records.amend(key, mark).await
}
