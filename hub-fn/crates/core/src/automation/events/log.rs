//! Stores each event as a record under its id, with an index entry under its time.
//!
//! The entry is written first, so that every record can be listed and will expire. After a crash or a lost race, an
//! entry has no record or belongs to another event with that id. Listings skip such entries.

use cairn_model::{ApiResult, CustomerId, Prefix};
use std::time::Duration;

use cairn_protocol::Timestamp;
use cairn_store::{MAX_PAGE, ObjectKey, StoreResult, damaged::unless_damaged};
use futures_util::{StreamExt, TryStreamExt, stream};
use serde::{Deserialize, Serialize};
use tokio::time::Instant;

use super::{Event, Facts, key};
use crate::platform::{
    Hub, List,
    api::timeline::{self, Window, position},
    pending::{self, Work},
};

const EXPIRY_BUDGET: Duration = Duration::from_secs(15);

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Entry {
    customer: Option<CustomerId>,
}

/// The stored event, which may be from another request with the same id, and the note that tells the sweep to finish
/// it.
pub(super) struct Kept {
    pub event: Event,
    pub note: Option<ObjectKey<Work>>,
}

/// An alert's event is also indexed under its customer, so that not even a cursor reveals another customer's events.
pub(super) fn folder(customer: Option<&CustomerId>) -> String {
    customer.map_or(format!("{}all/", Prefix::Events), |customer| format!("{}by-customer/{customer}/", Prefix::Events))
}

fn name(facts: &Facts) -> String {
    format!("{}-{}.json", position(facts.created_at), facts.id)
}

fn record_of(name: &str) -> ObjectKey<Event> {
    ObjectKey::new(format!("{}records/{}", Prefix::Events, name.split_once('-').map_or(name, |(_, id)| id)))
}

pub(super) async fn keep(hub: &Hub, event: Event) -> StoreResult<Kept> {
    let entry = Entry { customer: event.facts.customer().cloned() };
    for folder in [None].into_iter().chain(event.facts.customer().map(Some)).map(folder) {
        hub.records.create_once(&ObjectKey::new(folder + &name(&event.facts)), &entry).await?;
    }
    let mut note = None;
    if event.is_pending() {
        note = Some(pending::note(hub, &Work::Event { id: event.facts.id.clone() }).await?);
    }
    let event = hub.records.keep_first(&key(&event.facts.id), &event).await?;
    Ok(Kept { event, note })
}

pub(super) async fn page(
    hub: &Hub,
    folders: &[String],
    window: Window<'_>,
    admits: impl Fn(&Event) -> bool,
) -> ApiResult<List<Event>> {
    let admits = |entry: &str, event: &Event| entry == name(&event.facts) && admits(event);
    timeline::page(&hub.records, folders, window, |_, name| record_of(name), admits).await
}

/// Deletes the events from before `cutoff`. If time runs out, the next call continues.
pub async fn expire(hub: &Hub, cutoff: Timestamp) -> StoreResult<()> {
    let (all, deadline) = (folder(None), Instant::now() + EXPIRY_BUDGET);
    loop {
        let old = hub.records.store().list(&all, Some(&format!("{all}{}", position(cutoff))), MAX_PAGE).await?;
        let deletions = stream::iter(old.entries).map(|entry| delete(hub, entry.key, cutoff));
        deletions.buffer_unordered(16).try_collect::<()>().await?;
        if !old.more || Instant::now() >= deadline {
            return Ok(());
        }
    }
}

/// The index entry is deleted last, since the other objects are found through it.
async fn delete(hub: &Hub, entry: String, cutoff: Timestamp) -> StoreResult<()> {
    let (name, store) = (entry.trim_start_matches(&folder(None)), hub.records.store());
    // An entry with no record of its own may share its id with a later event, which must stay.
    let event = unless_damaged(hub.records.read(&record_of(name)).await)?;
    if event.is_none_or(|event| event.facts.created_at <= cutoff) {
        store.delete(record_of(name).as_str()).await?;
    }
    let filed = unless_damaged(hub.records.read(&ObjectKey::<Entry>::new(&entry)).await)?;
    if let Some(customer) = filed.and_then(|entry| entry.customer) {
        store.delete(&(folder(Some(&customer)) + name)).await?;
    }
    store.delete(&entry).await
}
