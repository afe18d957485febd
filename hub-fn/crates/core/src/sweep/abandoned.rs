//! Finishes the work that a crashed request left a note of.

use cairn_model::{HOUR, TrustedTime};
use cairn_protocol::Timestamp;
use cairn_store::{Entry, ObjectKey, StoreError, StoreResult, damaged::pass_over};

use crate::{
    automation::events,
    control::{
        guest_config,
        ops::{self, Author},
    },
    platform::{
        Hub, audit, customers,
        pending::{self, Work},
    },
    workflows::leftovers::{self, Owner},
};

pub async fn finish(hub: &Hub, notes: &[Entry], time: &TrustedTime) -> StoreResult<usize> {
    let now = hub.clock.now();
    let before = pending::key_at(now.plus_seconds(-pending::ABANDONED_AFTER_SECONDS));
    let future = pending::key_at(now.plus_seconds(HOUR))..pending::key_at(Timestamp::MAX);
    let mut finished = 0;
    for entry in notes.iter().filter(|entry| entry.key < before || future.contains(&entry.key)) {
        let note = ObjectKey::new(&entry.key);
        let outcome = if entry.key < before { finish_one(hub, &note, time).await } else { redate(hub, &note).await };
        // A note may be damaged, or written by a newer version. It must not hold up the rest.
        finished += pass_over(outcome.map(|()| usize::from(entry.key < before)), "leftover work was passed over")?;
    }
    Ok(finished)
}

/// Rewrites a note with the current time. One dated by a clock that was ahead would otherwise wait until that date.
async fn redate(hub: &Hub, note: &ObjectKey<Work>) -> StoreResult<()> {
    if let Some(work) = hub.records.read(note).await? {
        pending::note(hub, &work).await?;
    }
    hub.records.store().delete(note.as_str()).await
}

async fn finish_one(hub: &Hub, note: &ObjectKey<Work>, time: &TrustedTime) -> StoreResult<()> {
    let may_have_owner = *note.as_str() >= *pending::key_at(time.ago(pending::ABANDONED_AFTER_SECONDS));
    let mut is_done = true;
    match hub.records.read(note).await? {
        Some(Work::Outbox { key }) => audit::copy_out(hub, &key).await?,
        Some(Work::MarkHosts { customer }) => customers::mark_hosts(hub, &customer).await?,
        // The request that wrote the note may still be running, and about to name these objects in the record.
        Some(Work::Discard { .. }) if may_have_owner => is_done = false,
        Some(Work::Discard { host, keys }) => ops::discard(hub, &host, &keys).await?,
        Some(Work::SpreadConfig { customer }) => {
            let spread = guest_config::spread(Author::hub(hub, hub.clock.now()), customer.as_ref());
            spread.await.map_err(|error| StoreError::Unavailable(error.message))?;
        }
        Some(Work::EndWithHost { host }) => leftovers::end(hub, &Owner::Host(host)).await?,
        Some(Work::EndWithCustomer { customer }) => leftovers::end(hub, &Owner::Customer(customer)).await?,
        Some(Work::Event { id }) => is_done = events::resume(hub, &id).await?,
        Some(Work::AlertEvents { notices }) => events::alerts::raise(hub, &notices).await?,
        None => {}
    }
    if is_done { hub.records.store().delete(note.as_str()).await } else { Ok(()) }
}
