//! Executions: one run of a named action on one host, because an automation matched an event.
//!
//! Each has a record of its own, which decides everything. Its host's record holds a copy of those that are open, so
//! that delivery costs no request.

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
use cairn_store::{ObjectKey, StoreError, StoreResult};

use crate::platform::hub::Hub;

pub use create::{NewExecution, create};
pub use view::ExecutionView;

/// Deletes those of events from before `cutoff`.
pub async fn expire(hub: &Hub, cutoff: Timestamp) -> StoreResult<()> {
    let after = format!("{PREFIX}{}", execution::first_before(cutoff));
    let now = hub.clock.now();
    for old in hub.records.list_range(PREFIX, Some(&after), None).await? {
        // While it could still start, its record is what keeps it from being made again.
        let stored = hub.records.read(&ObjectKey::<Execution>::new(&old.key)).await;
        match stored {
            Ok(Some(execution)) if now < execution.expires_at || execution.status_at(now).is_open() => {}
            Ok(_) | Err(StoreError::Corrupt { .. }) => hub.records.store().delete(&old.key).await?,
            Err(error) => return Err(error),
        }
    }
    Ok(())
}
