//! What a receipt or a poll tells an agent that manages its host.

use cairn_protocol::orders::Orders;

use crate::{
    access::Identity,
    api::{ApiResult, Call},
    commands,
    enrolment::operator_keys,
    hosts::Host,
    managed::{Author, revise},
    ops, settings,
    updates::targets,
};

/// `host` is the record as this request has left it. With nothing new to hand over, this makes no request.
pub async fn for_host(call: &Call, host: &Host) -> ApiResult<Option<Orders>> {
    // A shared token speaks for many hosts, and is trusted with none of them.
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
