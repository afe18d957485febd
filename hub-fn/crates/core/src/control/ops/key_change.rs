//! `POST /hosts/{id}/keys`: the op that changes which keys an agent has pinned.

use cairn_model::{ApiError, ApiResult};
use cairn_protocol::signed::{KeyChange, OpKind, PublicKey};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{OpView, request, signing::keys_unknown};
use crate::{
    control::operator_keys::{self, MAX_KEYS},
    platform::{Call, Created, Json, hosts},
    telemetry::reports::head,
};

/// All the keys that are pinned afterwards.
#[derive(Default, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct NewKeys {
    /// Lines of `.pub` files. Left out, the operational keys at `/operator-keys`.
    pub operational: Option<Vec<String>>,
    /// Left out, the recovery keys at `/operator-keys`.
    pub recovery: Option<Vec<String>>,
    /// Also pin this hub's command key, in place of the one that the agent has.
    pub pin_command_key: bool,
}

pub async fn change_keys(call: Call, Json(new): Json<NewKeys>) -> ApiResult<Created<OpView>> {
    let host = hosts::read_named(&call).await?;
    let registered = operator_keys::to_pin(&call.hub, None).await?;
    let change = KeyChange {
        operational: parse("operational", &new.operational.unwrap_or(registered.operational))?,
        recovery: parse("recovery", &new.recovery.unwrap_or(registered.recovery))?,
        command: if new.pin_command_key { Some(registered.command.parse().map_err(ApiError::internal)?) } else { None },
    };
    let account = head::own_report_of(&call.hub, &host).await?.and_then(|report| report.management).unwrap_or_default();
    let pinned = account.keys.ok_or_else(keys_unknown)?;
    if pinned.operational.is_empty() && pinned.recovery.is_empty() {
        let advice = "put the first ones in its operator_keys_file";
        return Err(ApiError::conflict("keys_unknown", format!("the agent has no key that could sign this: {advice}")));
    }
    let checked = change.check(pinned.signatures_needed.max(1), account.command_key.as_ref());
    checked.map_err(|fault| ApiError::invalid(format!("the agent would refuse these keys: {fault}")))?;
    request(&call, &host.id, OpKind::ChangeKeys(change).on(&pinned.durable_id())).await.map(Created)
}

fn parse(role: &str, lines: &[String]) -> ApiResult<Vec<PublicKey>> {
    if lines.len() > MAX_KEYS {
        return Err(ApiError::invalid(format!("{role}: the limit is {MAX_KEYS} keys")));
    }
    let parse_line = |(index, line): (usize, &String)| {
        let fault = |why: &str| ApiError::invalid(format!("{role}[{index}]: {why}"));
        operator_keys::without_comment(line).map_err(|error| fault(&error.message))?.parse::<PublicKey>().map_err(fault)
    };
    lines.iter().enumerate().map(parse_line).collect()
}
