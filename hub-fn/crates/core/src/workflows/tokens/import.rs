//! `POST /tokens/import`: takes over the tokens of an earlier system, by their hashes.

use cairn_model::{
    ApiError, ApiResult, Given, Label, RecordId,
    access::{ScopeList, secrets::Digest},
};
use cairn_store::Edit;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::Map;

use super::detail;
use crate::platform::{
    Call, Json,
    access::tokens::{ApiToken, key},
    audit::{self, Audited},
    settings::{self, Changes},
};

pub const MAX_AT_ONCE: usize = 25;

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Import {
    #[schemars(length(max = 25))]
    pub items: Vec<ImportedToken>,
}

#[derive(Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct ImportedToken {
    pub name: Label,
    /// Of the token exactly as clients send it.
    pub sha256: Digest,
    /// Left out, the token has full access and is flagged `unscoped`.
    #[serde(default, skip_serializing_if = "Given::is_absent")]
    pub scopes: Given<ScopeList>,
    pub expires_at: Option<cairn_protocol::Timestamp>,
}

#[derive(Serialize, JsonSchema)]
pub struct ImportReply {
    pub items: Vec<ImportOutcome>,
}

#[derive(Serialize, JsonSchema)]
pub struct ImportOutcome {
    pub id: RecordId,
    pub name: Label,
    pub outcome: Outcome,
    pub unscoped: bool,
}

#[derive(PartialEq, Serialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
#[schemars(inline)]
pub enum Outcome {
    Imported,
    /// Left as it is, narrowed scopes included.
    AlreadyKnown,
    StaysRevoked,
}

pub async fn import(call: Call, Json(import): Json<Import>) -> ApiResult<Json<ImportReply>> {
    if import.items.len() > MAX_AT_ONCE {
        return Err(ApiError::invalid(format!("the limit is {MAX_AT_ONCE} tokens a request")));
    }
    let mut items = Vec::new();
    for item in import.items {
        let token = ApiToken::new(RecordId::of_bytes(&item.sha256.0), item.name, item.scopes.0, item.sha256, &call);
        let token = ApiToken { imported: true, expires_at: item.expires_at, ..token };
        let outcome = |token: &ApiToken, outcome| ImportOutcome {
            id: token.id.clone(),
            name: token.name.clone(),
            outcome,
            unscoped: token.scopes.is_none(),
        };
        let edit = |known: Option<ApiToken>| {
            Ok(match known {
                Some(known) if known.revoked_at.is_some() => Edit::keep(outcome(&known, Outcome::StaysRevoked)),
                Some(known) => Edit::keep(outcome(&known, Outcome::AlreadyKnown)),
                None => Edit::write(token.clone(), outcome(&token, Outcome::Imported))
                    .audited(call.event("token.import", &token.id).with(detail(&token))),
            })
        };
        items.push(audit::commit(&call.hub, &key(&token.id), edit).await?);
    }
    // Known tokens count too, so that running an interrupted import again finishes it.
    let any_work = items.iter().any(|item| item.outcome != Outcome::StaysRevoked);
    if any_work && !settings::fresh(&call.hub).await?.accept_imported_tokens {
        let switch_on = Changes(Map::from_iter([("accept_imported_tokens".into(), true.into())]));
        settings::patch(call, Json(switch_on)).await?;
    }
    Ok(Json(ImportReply { items }))
}
