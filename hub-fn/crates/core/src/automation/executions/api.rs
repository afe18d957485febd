//! `/executions/{id}`, for operators and for the execution's own program.

use cairn_model::{
    ApiError, ApiResult, ExecutionId, Given, Identity,
    access::refusal,
    execution::{Execution, Status, key},
};
use cairn_protocol::action::Mask;
use cairn_store::Edit;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::{ExecutionView, queue};
use crate::{
    automation::action_keys,
    platform::{
        Call, Json,
        audit::{self, Audited},
    },
};

const MAX_RESULT_BYTES: usize = 16 << 10;

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct ExecutionPatch {
    /// `succeeded` and `failed` end the execution, and its token with it.
    pub status: Option<NewStatus>,
    /// Any JSON, of at most 16 KiB.
    #[serde(default, skip_serializing_if = "Given::is_absent")]
    pub result: Given<Value>,
}

#[derive(Clone, Copy, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
#[schemars(inline)]
pub enum NewStatus {
    Running,
    Succeeded,
    Failed,
}

pub async fn show(call: Call, (): ()) -> ApiResult<Json<ExecutionView>> {
    let execution = known(&call, call.hub.records.read(&key(&named(&call)?)).await?)?;
    Ok(Json(ExecutionView::whole(&call, execution)))
}

pub async fn patch(call: Call, Json(mut patch): Json<ExecutionPatch>) -> ApiResult<Json<ExecutionView>> {
    let key = key(&named(&call)?);
    if let Some(result) = &mut patch.result.0 {
        if result.to_string().len() > MAX_RESULT_BYTES {
            return Err(ApiError::too_large(format!("result is over the limit of {} KiB", MAX_RESULT_BYTES >> 10)));
        }
        // Only the program's own result is masked. For any other caller, masking would confirm a guess at a key.
        if let Identity::Execution(own) = &call.caller.identity {
            let mut secrets = action_keys::values(&call.hub, &own.keys).await?;
            let bearer = call.header("authorization").and_then(|value| value.split_whitespace().nth(1));
            secrets.extend(bearer.map(str::to_owned));
            mask_texts(result, &Mask::of(&secrets));
        }
    }
    let is_own = matches!(call.caller.identity, Identity::Execution(_));
    let edit = |execution| {
        let mut execution = known(&call, execution)?;
        // It may have ended since its token was checked.
        if is_own && execution.status_at(call.now) != Status::Running {
            return Err(refusal::revoked());
        }
        apply(&call, &patch, &mut execution)?;
        let detail =
            json!({"host": execution.host, "action": execution.action, "status": execution.status_at(call.now)});
        let event = call.event("execution.update", &execution.id).under(execution.host.customer()).with(detail);
        let edit = Edit::write(execution.clone(), execution);
        Ok(if is_own { edit } else { edit.audited(event) })
    };
    let execution =
        if is_own { call.hub.records.update(&key, edit).await? } else { audit::commit(&call.hub, &key, edit).await? };
    if execution.has_ended_unstarted() {
        queue::remove(&call.hub, &execution).await?;
    }
    Ok(Json(ExecutionView::whole(&call, execution)))
}

fn apply(call: &Call, patch: &ExecutionPatch, execution: &mut Execution) -> ApiResult<()> {
    if let Some(status) = patch.status {
        let status = match status {
            NewStatus::Running => Status::Running,
            NewStatus::Succeeded => Status::Succeeded,
            NewStatus::Failed => Status::Failed,
        };
        let is_own = matches!(call.caller.identity, Identity::Execution(_));
        execution.set_status(
            status,
            &if is_own { "its program".into() } else { call.caller.actor().name },
            call.now,
        )?;
    }
    patch.result.apply_to(&mut execution.result);
    Ok(())
}

pub async fn cancel(call: Call, (): ()) -> ApiResult<Json<ExecutionView>> {
    let key = key(&named(&call)?);
    let cancelled = audit::commit(&call.hub, &key, |execution| {
        let mut execution = known(&call, execution)?;
        if !execution.cancel(&call.caller.actor().name, call.now)? {
            return Ok(Edit::keep(execution));
        }
        let detail = json!({"host": execution.host, "action": execution.action});
        let event = call.event("execution.cancel", &execution.id).under(execution.host.customer()).with(detail);
        Ok(Edit::write(execution.clone(), execution).audited(event))
    });
    let execution = cancelled.await?;
    queue::remove(&call.hub, &execution).await?;
    Ok(Json(ExecutionView::whole(&call, execution)))
}

fn mask_texts(value: &mut Value, mask: &Mask) {
    match value {
        Value::String(text) => *text = mask.over(text.as_bytes(), 0, false),
        Value::Array(items) => items.iter_mut().for_each(|item| mask_texts(item, mask)),
        Value::Object(members) => members.values_mut().for_each(|member| mask_texts(member, mask)),
        _ => {}
    }
}

pub(super) fn named(call: &Call) -> ApiResult<ExecutionId> {
    match &call.caller.identity {
        Identity::Execution(own) if own.id.as_str() != call.id => {
            Err(ApiError::insufficient("an execution's token is good for that execution alone"))
        }
        _ => call.id.parse().map_err(|_| ApiError::not_found("execution")),
    }
}

pub(super) fn known(call: &Call, execution: Option<Execution>) -> ApiResult<Execution> {
    execution.filter(|execution| may_know(call, execution)).ok_or_else(|| ApiError::not_found("execution"))
}

pub(super) fn may_know(call: &Call, execution: &Execution) -> bool {
    match &call.caller.identity {
        Identity::Execution(own) => own.id == execution.id,
        Identity::Host { host, .. } => execution.is_for(host),
        // The route's guard admits only service accounts that act for the whole fleet.
        Identity::Account(_) => true,
        _ => call.caller.reach.covers(execution.host.customer()),
    }
}
