//! Adds an execution to its host's record, and takes it out again.

use cairn_model::{Host, execution::Execution, host};
use cairn_protocol::Timestamp;
use cairn_store::{Edit, StoreResult};

use crate::platform::Hub;

/// The inner error says why the host cannot have it.
pub(super) async fn add(hub: &Hub, execution: &Execution, now: Timestamp) -> StoreResult<Result<(), String>> {
    let edit = |host: Option<Host>| {
        Ok(match host.filter(|host| execution.is_for(host)) {
            None => Edit::keep(Err("the host has been deleted or restored".into())),
            Some(host) if host.executions.holds(&execution.id) => Edit::keep(Ok(())),
            Some(mut host) => {
                match host.executions.push(execution.order(), execution.needs_signature, execution.expires_at, now) {
                    Ok(()) => Edit::write(host, Ok(())),
                    full => Edit::keep(full),
                }
            }
        })
    };
    hub.records.update(&host::key(&execution.host), edit).await
}

/// Call this after the write that ended the execution. If a crash comes between, the entry is removed when the host
/// tries to start it.
pub(super) async fn remove(hub: &Hub, execution: &Execution) -> StoreResult<()> {
    hub.records.amend(&host::key(&execution.host), |host| host.executions.remove(&execution.id)).await
}
