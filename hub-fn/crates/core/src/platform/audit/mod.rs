//! The audit log: who did what to what, when and from where.
//!
//! An event is committed in the outbox of the record that it describes, so there is never a change without its event.
//! The request then copies it to the log. If the request dies first, the sweep does.

pub mod api;
mod event;
mod log;
mod secrets;

use cairn_model::ApiResult;
use cairn_store::{Edit, ObjectKey, StoreError, StoreResult};
use serde::{Serialize, de::DeserializeOwned};
use serde_json::{Value, json, value::RawValue};

use crate::platform::{
    hub::Hub,
    pending::{self, Work},
};

pub use event::Event;
pub use log::{ALL, append, expire, rewrite_without_secrets};

pub trait Audited {
    #[must_use]
    fn audited(self, event: Event) -> Self;
}

impl<T, R> Audited for Edit<T, R> {
    fn audited(self, event: Event) -> Self {
        self.with_consequence(json!({"audit": event}))
    }
}

/// Updates a record with an edit that carries audit events, then copies those events to the log.
pub async fn commit<T, R>(
    hub: &Hub,
    key: &ObjectKey<T>,
    mut edit: impl FnMut(Option<T>) -> ApiResult<Edit<T, R>>,
) -> ApiResult<R>
where
    T: Serialize + DeserializeOwned + Clone,
{
    let stored = hub.records.load(key).await?;
    // A refusal, or a change that changes nothing, should cost no write.
    if let Some(result) = edit(stored.as_ref().map(|stored| stored.data().clone()))?.into_kept() {
        return Ok(result);
    }
    let note = pending::note(hub, &Work::Outbox { key: key.as_str().to_owned() }).await?;
    let result = hub.records.update_from(key, stored, edit).await?;
    match copy_out(hub, key.as_str()).await {
        Ok(()) => pending::done(hub, &note).await,
        Err(error) => tracing::warn!(%error, "an audit event was left for the sweep to copy"),
    }
    Ok(result)
}

/// Changes a record that starts as its default. `change` answers with its result and the event for the log.
pub async fn change<T, R>(
    hub: &Hub,
    key: &ObjectKey<T>,
    change: impl Fn(&mut T) -> ApiResult<(R, Event)>,
) -> ApiResult<R>
where
    T: Serialize + DeserializeOwned + Clone + Default,
{
    let edit = |mut record| change(&mut record).map(|(result, event)| Edit::write(record, result).audited(event));
    commit(hub, key, |record| edit(record.unwrap_or_default())).await
}

/// Copies the events in a record's outbox to the log, and then takes them out of it.
pub async fn copy_out(hub: &Hub, key: &str) -> StoreResult<()> {
    let key = ObjectKey::<Box<RawValue>>::new(key);
    let Some(stored) = hub.records.load(&key).await? else { return Ok(()) };
    let mut copied: Vec<Value> = Vec::new();
    for consequence in stored.outbox() {
        // An outbox entry of another kind comes from a newer version, and is left in place.
        if let Some(Ok(event)) = consequence.get("audit").cloned().map(serde_json::from_value::<Event>) {
            append(hub, &event).await?;
            copied.push(consequence.clone());
        }
    }
    if copied.is_empty() {
        return Ok(());
    }
    let settle = |data: Option<_>| Ok(data.map_or(Edit::keep(()), |data| Edit::write(data, ()).settling(&copied)));
    hub.records.update_from::<_, _, StoreError>(&key, Some(stored), settle).await
}
