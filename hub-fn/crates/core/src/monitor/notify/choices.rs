//! What each customer wants to be told of: `/customers/{id}/notifications`.

use cairn_model::{ApiResult, CustomerId, Prefix};
use cairn_store::{ObjectKey, StoreResult};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::routing::Kinds;
use crate::platform::{Call, Hub, Json, audit, customers};

#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Record {
    kinds: Kinds,
}

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(rename = "NotificationChoice")]
pub struct Choice {
    /// None until chosen. The end of an alert follows its beginning, and need not be chosen.
    pub kinds: Kinds,
}

fn key(id: &CustomerId) -> ObjectKey<Record> {
    ObjectKey::new(format!("{}{id}.json", Prefix::CustomerNotifications))
}

pub(super) async fn kinds_of(hub: &Hub, id: &CustomerId) -> StoreResult<Kinds> {
    Ok(hub.records.read(&key(id)).await?.unwrap_or_default().kinds)
}

pub async fn show(call: Call, (): ()) -> ApiResult<Json<Choice>> {
    let id = customers::read_named(&call).await?.id;
    Ok(Json(Choice { kinds: kinds_of(&call.hub, &id).await? }))
}

pub async fn put(call: Call, Json(choice): Json<Choice>) -> ApiResult<Json<Choice>> {
    let id = customers::read_named(&call).await?.id;
    audit::change(&call.hub, &key(&id), |record| {
        record.kinds = choice.kinds.clone();
        Ok(((), call.event("customer.notifications", &id).under(&id).with(json!(choice))))
    })
    .await?;
    Ok(Json(choice))
}
