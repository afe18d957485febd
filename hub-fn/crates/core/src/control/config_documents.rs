//! The two documents that make up a guest's config: the fleet's defaults and the customer's. Both are stored encrypted.

use cairn_model::{
    ApiError, ApiResult, CustomerId, Prefix,
    hidden::{HIDDEN, has_hidden, hide_all},
    keyring::Sealed,
};
use cairn_store::{ObjectKey, StoreResult};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use crate::platform::{
    Call, Hub, audit,
    customers::{self, Customer, Document, open, seal},
};

const DEFAULTS: &str = Prefix::GuestDefaults.as_str();

#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Defaults {
    config: Option<Sealed>,
}

/// Any value may be a secret, so only whoever may write a document sees its values.
pub fn shown(mut document: Document, may_write: bool) -> Document {
    if !may_write {
        document.values_mut().for_each(hide_all);
    }
    document
}

/// Refuses a document with hidden values, since storing it would replace each secret with the placeholder.
pub fn check_is_whole(document: &Document) -> ApiResult<()> {
    if document.values().any(has_hidden) {
        let cause = "the document was read without settings:write";
        return Err(ApiError::invalid(format!("config: a value is {HIDDEN}, so {cause}; give the real values")));
    }
    Ok(())
}

pub async fn defaults(hub: &Hub) -> StoreResult<Document> {
    let stored: Defaults = hub.records.read(&ObjectKey::new(DEFAULTS)).await?.unwrap_or_default();
    open(hub, DEFAULTS, stored.config.as_ref())
}

pub async fn set_defaults(call: &Call, document: &Document) -> ApiResult<()> {
    audit::change(&call.hub, &ObjectKey::new(DEFAULTS), |defaults: &mut Defaults| {
        defaults.config = seal(&call.hub, DEFAULTS, document);
        Ok(((), call.event("guest_defaults.replace", "guest defaults")))
    })
    .await
}

pub async fn merged(hub: &Hub, customer: &CustomerId) -> ApiResult<Document> {
    merged_over(defaults(hub).await?, hub, customer).await
}

pub async fn merged_over(mut config: Document, hub: &Hub, customer: &CustomerId) -> ApiResult<Document> {
    merge(&mut config, customers::live(hub, customer).await?.config(hub)?);
    Ok(config)
}

/// For each stored document that is not empty, whether it opens.
pub async fn check_secrets(hub: &Hub) -> StoreResult<Vec<StoreResult<()>>> {
    let mut opened = vec![defaults(hub).await];
    for entry in hub.records.list_all(customers::PREFIX).await? {
        let customer = hub.records.read::<Customer>(&ObjectKey::new(entry.key)).await;
        opened.push(customer.and_then(|found| found.map_or_else(|| Ok(Document::new()), |it| it.config(hub))));
    }
    Ok(opened.into_iter().filter(|it| !it.as_ref().is_ok_and(Map::is_empty)).map(|it| it.map(drop)).collect())
}

/// JSON merge patch (RFC 7386): objects merge, null removes, and anything else replaces.
fn merge(base: &mut Document, over: Document) {
    for (name, value) in over {
        match (base.remove(&name), value) {
            (_, Value::Null) => {}
            (under, Value::Object(inner)) => {
                let mut object = if let Some(Value::Object(object)) = under { object } else { Document::new() };
                merge(&mut object, inner);
                base.insert(name, object.into());
            }
            (_, other) => drop(base.insert(name, other)),
        }
    }
}
