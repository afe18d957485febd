//! Authenticates a guest by the key that its host has reported for it.

use cairn_model::{
    ApiError, ApiResult, Caller, GuestId, Host, Identity, Reach,
    access::{refusal, secrets::Digest},
    host::Member,
};
use cairn_protocol::desired::Name;

use crate::platform::{api::Call, hosts};

pub async fn authenticate(call: &Call, id: &str, digest: Digest) -> ApiResult<Caller> {
    let unknown = || {
        let message = "this hub does not know the key: a guest's works for as long as its host's agent reports it";
        ApiError::unauthorized("invalid_token", message)
    };
    let GuestId { host, name } = id.parse().map_err(|_| unknown())?;
    let host = hosts::find(&call.hub, &host).await?.ok_or_else(unknown)?;
    if host.managed.guests.get(&name).is_none_or(|member| member.key_sha256 != Some(digest)) {
        return Err(unknown());
    }
    host.check_not_blocked()?;
    Ok(Caller::new(Identity::Guest { host: Box::new(host), name }, Vec::new(), Reach::nothing()))
}

/// The guest whose key made the call.
pub fn calling(call: &Call) -> ApiResult<(&Host, &Name, &Member)> {
    let Identity::Guest { host, name } = &call.caller.identity else { return Err(refusal::missing()) };
    Ok((host, name, host.managed.guests.get(name).ok_or_else(refusal::revoked)?))
}
