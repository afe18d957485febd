//! What a receipt or a poll tells an agent that manages its host.

use cairn_model::{ApiResult, Host, Identity, Settings};
use cairn_protocol::{orders::Orders, report::Report};

use super::management;
use crate::{
    control::{
        commands, operator_keys,
        ops::{self, Author, revise},
        updates::targets,
    },
    platform::{Call, settings},
};

/// The host's orders. `host` is its record as this request left it. With nothing new to deliver, this makes no request
/// to the store.
pub async fn for_host(call: &Call, host: &Host) -> ApiResult<Option<Orders>> {
    // A shared token reports for many hosts, and is given no host's orders.
    if !matches!(call.caller.identity, Identity::Host { .. }) {
        return Ok(None);
    }
    let (host, ops) = revise(Author::of(call), host.clone(), |draft| Ok(ops::deliver(draft))).await?;
    Ok(Some(Orders {
        desired: host.managed.desired.as_ref().map(|current| current.stamp.clone()),
        ops,
        update: targets::order_for(&host, &settings::cached(&call.hub).await?.version_targets),
        commands: commands::for_delivery(&call.hub, &host, call.now),
        executions: host.executions.orders(call.now),
        command_key: Some(operator_keys::command_key(&call.hub)?.0),
    }))
}

/// Applies the report to the host's record, and returns the orders that follow.
pub async fn orders_after(
    call: &Call,
    host: &Host,
    report: &Report,
    is_the_latest: bool,
    settings: &Settings,
) -> ApiResult<Option<Orders>> {
    if !matches!(call.caller.identity, Identity::Host { .. }) {
        return Ok(None);
    }
    let revised = revise(Author::of(call), host.clone(), |draft| {
        management::take_in(draft, report, is_the_latest, settings);
        if is_the_latest {
            draft.managed.guests.take_in(report);
        }
        Ok(())
    });
    for_host(call, &revised.await?.0).await
}
