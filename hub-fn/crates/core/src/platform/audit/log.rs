//! Where audit events are stored: one object each, named so that the newest lists first.
//!
//! An event about a customer is also stored in that customer's folder. A caller who is limited to the customer reads
//! only that folder, so not even a cursor reveals other customers' events.

use cairn_model::{CustomerId, Prefix};
use cairn_protocol::Timestamp;
use cairn_store::{Edit, ObjectKey, StoreError, StoreResult, damaged::unless_damaged};
use futures_util::{StreamExt, TryStreamExt, stream};

use super::Event;
use crate::platform::{api::timeline::position, hub::Hub};

pub const ALL: &str = Prefix::Audit.as_str();

pub(super) fn folder(customer: Option<&CustomerId>) -> String {
    customer.map_or(ALL.into(), |customer| format!("{}{customer}/", Prefix::CustomerAudit))
}

fn keys(event: &Event) -> impl Iterator<Item = ObjectKey<Event>> {
    let folders = event.customer.as_ref().map(Some).into_iter().chain([None]).map(folder);
    folders.map(|folder| ObjectKey::new(format!("{folder}{}-{}.json", position(event.at), event.id)))
}

/// Adds an event to the log. It is safe to repeat.
pub async fn append(hub: &Hub, event: &Event) -> StoreResult<()> {
    let event = event.clone().without_secrets();
    for key in keys(&event) {
        hub.records.create_once(&key, &event).await?;
    }
    Ok(())
}

/// Removes the secrets from a stored event, which is the only change ever made to one. The customer's copy is written
/// first, since a retry finds the event by the fleet's copy.
pub async fn rewrite_without_secrets(hub: &Hub, event: &Event) -> StoreResult<()> {
    let clean = event.clone().without_secrets();
    if clean.detail == event.detail {
        return Ok(());
    }
    for key in keys(event) {
        let edit = |stored: Option<Event>| Ok(stored.map_or(Edit::keep(()), |_| Edit::write(clean.clone(), ())));
        hub.records.update::<_, _, StoreError>(&key, edit).await?;
    }
    Ok(())
}

/// Deletes up to a page of events from before `cutoff`.
pub async fn expire(hub: &Hub, cutoff: Timestamp) -> StoreResult<()> {
    let all = folder(None);
    let old = hub.records.store().list(&all, Some(&format!("{all}{}", position(cutoff))), 1000).await?;
    stream::iter(old.entries).map(|entry| delete(hub, entry.key)).buffer_unordered(16).try_collect().await
}

/// Deletes an event. The customer's copy goes first, since it can only be found through the fleet's copy.
async fn delete(hub: &Hub, key: String) -> StoreResult<()> {
    // The key shows that a damaged event has expired, and it must not block deleting the rest.
    let event = unless_damaged(hub.records.read(&ObjectKey::<Event>::new(&key)).await)?;
    if let Some(customer) = event.and_then(|event| event.customer) {
        hub.records.store().delete(&key.replacen(&folder(None), &folder(Some(&customer)), 1)).await?;
    }
    hub.records.store().delete(&key).await
}
