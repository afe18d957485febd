//! The agent's side of an execution, from its start to its report, and the token that lives between the two.

use cairn_model::{
    ApiResult, Bounded, RecordId,
    access::secrets::{Digest, mint},
    execution::{Report, Run, Status, key},
};
use cairn_protocol::{
    action::{Ending, MAX_OUTPUT_BYTES, MAX_TIMEOUT_SECONDS, Mask, Outcome, Started},
    token::TokenKind,
};
use cairn_store::Edit;
use schemars::JsonSchema;
use serde::Deserialize;

use super::{
    api::{known, named},
    queue,
};
use crate::{
    automation::action_keys,
    control::ops,
    platform::{Call, Json, NoContent},
};

#[derive(Deserialize, JsonSchema)]
pub struct ExecutionStart {
    /// Random. A start whose reply was lost can be repeated with the same one, and gets a new token.
    attempt: RecordId,
    /// How long the token lives.
    timeout_seconds: Bounded<1, MAX_TIMEOUT_SECONDS>,
}

pub async fn start(call: Call, Json(start): Json<ExecutionStart>) -> ApiResult<Json<Started>> {
    let id = named(&call)?;
    let stored = call.hub.records.load(&key(&id)).await?;
    let names = known(&call, stored.as_ref().map(|stored| stored.data().clone()))?.keys;
    let secrets = action_keys::values(&call.hub, &names).await?;
    let token = mint(TokenKind::Execution, id.as_str(), &*call.hub.entropy);
    let run = Run {
        attempt: start.attempt.to_string(),
        token: Digest::of(&token),
        started_at: call.now,
        deadline: call.now.plus_seconds(start.timeout_seconds.wide()),
    };
    let edit = |execution| {
        let mut execution = known(&call, execution)?;
        ApiResult::Ok(match execution.start(run.clone()) {
            Ok(()) => Edit::write(execution, None),
            Err(refusal) => Edit::keep(Some((execution, refusal))),
        })
    };
    let Some((execution, refusal)) = call.hub.records.update_from(&key(&id), stored, edit).await? else {
        return Ok(Json(Started { token, secrets }));
    };
    queue::remove(&call.hub, &execution).await?;
    Err(refusal)
}

pub async fn finish(call: Call, Json(ending): Json<Ending>) -> ApiResult<NoContent> {
    let key = key(&named(&call)?);
    let stored = call.hub.records.load(&key).await?;
    let names = known(&call, stored.as_ref().map(|stored| stored.data().clone()))?.keys;
    // The agent has masked the output. Masking it again covers a key that was changed while the program ran.
    let mask = Mask::of(&action_keys::values(&call.hub, &names).await?);
    let excess = ending.output.len().saturating_sub(MAX_OUTPUT_BYTES);
    let output = mask.over(ending.output.as_bytes(), excess, false);
    let report = Report {
        exit_code: ending.exit_code,
        output: call.hub.seal(key.as_str(), &output),
        output_is_cut: ending.output_is_cut || excess > 0,
    };
    let message = ops::one_line(&ending.message);
    let status = match ending.outcome {
        Outcome::Succeeded => Status::Succeeded,
        Outcome::Failed => Status::Failed,
        Outcome::TimedOut => Status::TimedOut,
        Outcome::Refused => Status::Refused,
    };
    let edit = |execution| {
        let mut execution = known(&call, execution)?;
        let has_changed = execution.finish(status, &message, report.clone(), call.now)?;
        ApiResult::Ok(if has_changed { Edit::write(execution.clone(), execution) } else { Edit::keep(execution) })
    };
    let execution = call.hub.records.update_from(&key, stored, edit).await?;
    queue::remove(&call.hub, &execution).await?;
    Ok(NoContent)
}
