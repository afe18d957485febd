//! Finishes the work that a crashed request left a note of.

use crate::{
    audit, customers, events, guest_config,
    hub::Hub,
    managed::{self, Author},
    pending::{self, Work},
    store::{Entry, Key, StoreError, StoreResult},
};

pub async fn finish(hub: &Hub, notes: &[Entry]) -> StoreResult<usize> {
    let before = pending::key_at(hub.clock.now().plus_seconds(-pending::ABANDONED_AFTER_SECONDS));
    let mut finished = 0;
    for entry in notes.iter().filter(|entry| entry.key < before) {
        match finish_one(hub, &Key::new(&entry.key)).await {
            Ok(()) => finished += 1,
            // Damaged, or written by a newer version. It must not hold up the rest.
            Err(error @ StoreError::Corrupt { .. }) => tracing::warn!(%error, "leftover work was passed over"),
            Err(error) => return Err(error),
        }
    }
    Ok(finished)
}

async fn finish_one(hub: &Hub, note: &Key<Work>) -> StoreResult<()> {
    let mut is_done = true;
    match hub.records.read(note).await? {
        Some(Work::Outbox { key }) => audit::copy_out(hub, &key).await?,
        Some(Work::MarkHosts { customer }) => customers::mark_hosts(hub, &customer).await?,
        Some(Work::Discard { host, keys }) => managed::discard(hub, &host, &keys).await?,
        Some(Work::SpreadConfig { customer }) => {
            let spread = guest_config::spread(Author::hub(hub, hub.clock.now()), customer.as_ref());
            spread.await.map_err(|error| StoreError::Unavailable(error.message))?;
        }
        Some(Work::Event { id }) => is_done = events::resume(hub, &id).await?,
        Some(Work::AlertEvents { notices }) => events::alerts::raise(hub, &notices).await?,
        None => {}
    }
    if is_done { hub.records.store().delete(note.as_str()).await } else { Ok(()) }
}
