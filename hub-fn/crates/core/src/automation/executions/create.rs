//! Creates the one execution for an event, an automation and a host.

use cairn_model::{
    ExecutionId, Host,
    execution::{Execution, NewExecution, Status, key},
};
use cairn_protocol::{Timestamp, orders::Policy};
use cairn_store::{StoreError, StoreResult};

use super::queue;
use crate::{
    platform::{Hub, hosts, settings},
    telemetry::reports::head,
};

/// Safe to repeat, even from several instances at once, and must be repeated after an error. An obstacle such as a
/// deleted host is not an error: the execution is created as `refused`.
pub async fn create(hub: &Hub, new: &NewExecution) -> StoreResult<ExecutionId> {
    let (id, now) = (new.id(), hub.clock.now());
    let draft = draft(hub, new, now).await?;
    let execution = hub.records.keep_first(&key(&id), &draft).await?;
    // A slow repeat may queue an execution that has already run. That is harmless, as its record allows one start.
    if execution.status_at(now) == Status::Waiting
        && let Err(why) = queue::add(hub, &execution, now).await?
    {
        hub.records.amend(&key(&id), |found| found.refuse(&why, now)).await?;
    }
    Ok(id)
}

async fn draft(hub: &Hub, new: &NewExecution, now: Timestamp) -> StoreResult<Execution> {
    let (host, policy) = match host_and_policy(hub, new).await {
        // One damaged host must not hold up the event for the others.
        Err(StoreError::Corrupt { .. }) => (None, Err("the hub's record of the host is damaged")),
        found => found?,
    };
    let needs_signature = policy.as_ref().is_ok_and(|policy| new.needs_signature(policy));
    let signing_hours = if needs_signature { settings::cached(hub).await?.op_life_hours.wide() } else { 0 };
    Ok(Execution::new(new, host.as_ref(), policy.as_ref().map_err(|why| *why), signing_hours, now))
}

/// The host, and the actions that it last reported. Checking them here tells the operator early. The agent checks
/// again.
async fn host_and_policy(hub: &Hub, new: &NewExecution) -> StoreResult<(Option<Host>, Result<Policy, &'static str>)> {
    let Some(host) = hosts::find(hub, &new.host).await? else {
        return Ok((None, Err("there is no such host")));
    };
    if new.incarnation.as_ref().is_some_and(|meant| *meant != host.incarnation) {
        return Ok((None, Err("the rule's host was deleted, and the host of that name is another")));
    }
    let policy = match head::report_of(hub, &host).await? {
        _ if host.block_state.blocked => Err("the host's customer is blocked, so nothing reaches it"),
        Some(report) => Ok(report.management.unwrap_or_default().policy),
        None => Err("the host has not reported yet, so its actions are not known"),
    };
    Ok((Some(host), policy))
}
