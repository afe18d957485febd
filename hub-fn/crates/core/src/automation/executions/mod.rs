//! Executions: one run of a named action on one host, because an automation matched an event.
//!
//! Each has a record of its own, which is the source of truth. Its host's record holds a copy of the open ones, so that
//! delivering them costs no extra request.

pub mod api;
mod create;
pub mod listing;
mod queue;
pub mod running;
mod view;

use cairn_model::{
    execution::{Execution, PREFIX},
    ids::execution,
};
use cairn_protocol::Timestamp;
use cairn_store::{ObjectKey, StoreResult, damaged::unless_damaged};

use crate::platform::Hub;

pub use create::create;
pub use view::ExecutionView;

/// Deletes the executions of events from before `cutoff`.
pub async fn expire(hub: &Hub, cutoff: Timestamp) -> StoreResult<()> {
    let after = format!("{PREFIX}{}", execution::first_before(cutoff));
    let now = hub.clock.now();
    for old in hub.records.list_range(PREFIX, Some(&after), None).await? {
        // Until it expires, only its record keeps a repeat of its event from running it again.
        let stored = unless_damaged(hub.records.read(&ObjectKey::<Execution>::new(&old.key)).await)?;
        if !stored.is_some_and(|execution| now < execution.expires_at || execution.status_at(now).is_open()) {
            hub.records.store().delete(&old.key).await?;
        }
    }
    Ok(())
}
