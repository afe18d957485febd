//! `/keys`: creates, reads, changes and deletes action keys.

use cairn_model::{
    Actor, ApiError, ApiResult, Given, Identity, KeyName, Note, fields::checked_text, hidden::check_is_real,
    keyring::Sealed,
};
use cairn_protocol::Timestamp;
use cairn_store::Edit;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{ActionKey, PREFIX, key};
use crate::platform::{
    Call, Created, Json, List, NoContent, Paging, Query,
    api::paging::list_records,
    audit::{self, Audited},
};

checked_text! {
    KeyValue,
    schema: {"minLength": 1, "maxLength": 8192},
    rule: "a key's value is 1 to 8,192 characters",
    check: |text| (1..=8192).contains(&text.chars().count())
}

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct NewKey {
    pub name: KeyName,
    pub value: KeyValue,
    pub description: Option<Note>,
}

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct KeyPatch {
    #[serde(default, skip_serializing_if = "Given::is_absent")]
    pub value: Given<KeyValue>,
    #[serde(default, skip_serializing_if = "Given::is_absent")]
    pub description: Given<Option<Note>>,
}

#[derive(Serialize, JsonSchema)]
#[schemars(rename = "Key")]
pub struct KeyView {
    pub name: KeyName,
    pub description: Option<Note>,
    pub updated_at: Timestamp,
    pub updated_by: Actor,
    /// Only from `GET /keys/{id}`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub value: Option<String>,
}

impl KeyView {
    fn of(ActionKey { name, description, updated_at, updated_by, .. }: ActionKey) -> Self {
        Self { name, description, updated_at, updated_by, value: None }
    }
}

pub async fn list(call: Call, Query(paging): Query<Paging>) -> ApiResult<Json<List<KeyView>>> {
    list_records(&call.hub.records, PREFIX, &paging, |secret| live(Some(secret)).ok().map(KeyView::of)).await.map(Json)
}

/// Returns a key's value, but only after the read is in the audit log.
pub async fn show(call: Call, (): ()) -> ApiResult<Json<KeyView>> {
    let mut event = call.event("key.read", "");
    if let Identity::Execution(execution) = &call.caller.identity {
        if !execution.keys.iter().any(|name| name.as_str().eq_ignore_ascii_case(&call.id)) {
            return Err(ApiError::insufficient("an execution's token reads only the keys that its rule names"));
        }
        event = event.with(serde_json::json!({"host": execution.host}));
    }
    let name = named(&call)?;
    let secret = live(call.hub.records.read(&key(&name)).await?)?;
    let value = secret.open(&call.hub, &name)?;
    event.target = secret.name.to_string();
    audit::append(&call.hub, &event).await?;
    Ok(Json(KeyView { value, ..KeyView::of(secret) }))
}

pub async fn create(call: Call, Json(new): Json<NewKey>) -> ApiResult<Created<KeyView>> {
    check_is_real("value", new.value.as_str()).map_err(ApiError::invalid)?;
    let secret = ActionKey {
        sealed: Some(seal(&call, &new.name, &new.value)),
        name: new.name,
        description: new.description,
        updated_at: call.now,
        updated_by: call.caller.actor(),
    };
    let edit = |earlier| match live(earlier) {
        Ok(earlier) => {
            Err(ApiError::conflict("already_exists", format!("a key named {} exists already", earlier.name)))
        }
        Err(_) => Ok(Edit::replace(secret.clone(), ()).audited(call.event("key.create", &secret.name))),
    };
    audit::commit(&call.hub, &key(&secret.name), edit).await?;
    Ok(Created(KeyView::of(secret)))
}

pub async fn patch(call: Call, Json(patch): Json<KeyPatch>) -> ApiResult<Json<KeyView>> {
    patch.value.0.iter().try_for_each(|value| check_is_real("value", value.as_str())).map_err(ApiError::invalid)?;
    let apply = |secret: &mut ActionKey| {
        patch.description.apply_to(&mut secret.description);
        if let Some(value) = &patch.value.0 {
            secret.sealed = Some(seal(&call, &secret.name, value));
        }
    };
    change(&call, "key.update", apply).await.map(KeyView::of).map(Json)
}

pub async fn delete(call: Call, (): ()) -> ApiResult<NoContent> {
    change(&call, "key.delete", |secret| (secret.sealed, secret.description) = (None, None)).await.map(|_| NoContent)
}

async fn change(call: &Call, action: &str, apply: impl Fn(&mut ActionKey)) -> ApiResult<ActionKey> {
    audit::commit(&call.hub, &key(&named(call)?), |secret| {
        let mut secret = ActionKey { updated_at: call.now, updated_by: call.caller.actor(), ..live(secret)? };
        apply(&mut secret);
        let event = call.event(action, &secret.name);
        Ok(Edit::write(secret.clone(), secret).audited(event))
    })
    .await
}

fn seal(call: &Call, name: &KeyName, value: &KeyValue) -> Sealed {
    call.hub.seal(key(name).as_str(), value.as_str())
}

fn named(call: &Call) -> ApiResult<KeyName> {
    call.id.parse().map_err(|_| ApiError::not_found("key"))
}

fn live(secret: Option<ActionKey>) -> ApiResult<ActionKey> {
    secret.filter(|secret| secret.sealed.is_some()).ok_or_else(|| ApiError::not_found("key"))
}
