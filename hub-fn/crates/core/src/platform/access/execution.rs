//! Authenticates the program of a running execution.

use cairn_model::{
    ApiResult, Caller, Identity, Reach,
    access::{refusal, secrets::Digest},
    execution::key,
    host,
};

use crate::platform::api::Call;

pub async fn authenticate(call: &Call, id: &str, digest: Digest) -> ApiResult<Caller> {
    let key = key(&id.parse().map_err(|_| refusal::unknown())?);
    let execution = call.hub.records.read(&key).await?.ok_or_else(refusal::unknown)?;
    let run = execution.authenticate(digest, call.now)?.clone();
    let host = call.hub.records.read(&host::key(&execution.host)).await?;
    host.filter(|host| execution.is_for(host)).ok_or_else(refusal::revoked)?.check_not_blocked()?;
    let caller = Caller::new(Identity::Execution(Box::new(execution)), Vec::new(), Reach::nothing());
    Ok(Caller { issued_at: Some(run.started_at), expires_at: Some(run.deadline), ..caller })
}
