//! Finds which host a report or a poll is for.

use axum::http::StatusCode;
use cairn_model::{ApiError, ApiResult, Host, HostId, Identity, RecordId, access::refusal};

use crate::{
    platform::{Call, customers, hosts},
    workflows::hosts::lifecycle::{self, Origin},
};

/// What to do when a shared token names a host that does not exist.
#[derive(Clone, Copy, PartialEq)]
pub enum NewName {
    Register,
    Refuse,
}

/// A host's own token decides the host, whatever name the request gives. A shared token must give the name.
pub async fn resolve(call: &Call, name: Option<&str>, new_name: NewName) -> ApiResult<Host> {
    let token = match &call.caller.identity {
        Identity::Host { host, .. } => return Ok(Host::clone(host)),
        Identity::ApiToken { id, .. } => id,
        _ => return Err(refusal::missing()),
    };
    let name = name.ok_or_else(|| ApiError::invalid("a shared token must say which host it speaks for, in `host`"))?;
    let said: HostId = name.parse().map_err(ApiError::invalid)?;
    let customer = customers::chosen(call, name.contains('~').then(|| said.customer().clone()))?;
    let id = HostId::new(customer, said.name().clone());

    let host = match hosts::find(&call.hub, &id).await? {
        Some(host) => host,
        None if new_name == NewName::Refuse => return Err(ApiError::not_found("host")),
        None => register(call, id, token).await?,
    };
    if host.registered_by.as_ref() != Some(token) || host.secrets.has_current(call.now) {
        return Err(ApiError::insufficient(format!(
            "a shared token may report only for hosts that it registered, and {name} is not one"
        )));
    }
    host.check_not_blocked()?;
    Ok(host)
}

async fn register(call: &Call, id: HostId, token: &RecordId) -> ApiResult<Host> {
    match lifecycle::create(call, id.clone(), Default::default(), Origin::SharedToken(token.clone())).await {
        // Two first reports raced.
        Err(taken) if taken.status == StatusCode::CONFLICT => hosts::read(&call.hub, &id).await,
        other => other,
    }
}
