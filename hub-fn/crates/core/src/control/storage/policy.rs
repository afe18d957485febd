//! Changes one entry of a host's `storage`, and publishes the rest of its desired state as it is.

use cairn_model::{ApiError, ApiResult, storage};
use cairn_protocol::desired::Storage;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{
    control::desired::{
        self, Document,
        api::{self, Applied, DesiredView, Tagged, Which},
    },
    platform::{Call, Json, Query, hosts},
    telemetry::reports::head,
};

const TRIES: usize = 5;

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Detachment {
    pub durable_id: String,
}

/// Sets a target's policy. A new target must be in the host's report: a mistyped id would need a signature to remove.
pub async fn set(call: Call, Json(wanted): Json<Storage>) -> ApiResult<Tagged<Applied>> {
    let report = head::report_of(&call.hub, &hosts::read_named(&call).await?).await?.unwrap_or_default();
    let reported = storage::targets(&report).iter().find(|it| it.durable_id.as_ref() == Some(&wanted.durable_id));
    publish(&call, |storage| {
        if let Some(entry) = storage.iter_mut().find(|entry| entry.durable_id == wanted.durable_id) {
            entry.clone_from(&wanted);
            return Ok(());
        }
        let target = reported.ok_or_else(|| ApiError::not_found("storage target in the host's last report"))?;
        if let Some(user) = target.in_use.as_ref().filter(|_| target.role.is_none()) {
            return Err(ApiError::conflict(
                "storage_in_use",
                format!("the agent leaves it alone, as it is in use: {user}"),
            ));
        }
        storage.push(wanted.clone());
        Ok(())
    })
    .await
}

pub async fn detach(call: Call, Json(Detachment { durable_id }): Json<Detachment>) -> ApiResult<Tagged<Applied>> {
    publish(&call, |storage| {
        let index = storage.iter().position(|entry| entry.durable_id == durable_id);
        storage.remove(index.ok_or_else(|| ApiError::not_found("storage target in the host's desired state"))?);
        Ok(())
    })
    .await
}

/// Publishes the change. If someone else publishes first, it is applied again to their state.
async fn publish(call: &Call, change: impl Fn(&mut Vec<Storage>) -> ApiResult<()>) -> ApiResult<Tagged<Applied>> {
    let once = || async {
        let Tagged(current, _) = api::show(call.clone(), Query(Which::default())).await?;
        let DesiredView { mut state, desired_generation } = current;
        change(&mut state.storage)?;
        api::put(call.clone(), Document { state, desired_generation: Some(desired_generation) }).await
    };
    for _ in 1..TRIES {
        match once().await {
            Err(lost) if lost.code == desired::CONFLICT => {}
            outcome => return outcome,
        }
    }
    once().await
}
