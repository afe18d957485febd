//! Customers, who own the hosts. A `default` customer always exists, so a small fleet can ignore the concept.

mod blocking;
mod config;
mod fields;

use cairn_model::{
    Actor, ApiError, ApiResult, CustomerId, Label, Prefix, Reach,
    access::credentials::{Credential, HoldsCredentials, Kind, Maker},
    block_state::BlockState,
    keyring::Sealed,
};
use cairn_protocol::Timestamp;
use cairn_store::{Edit, ObjectKey, StoreResult};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::platform::{
    api::Call,
    audit::{self, Audited},
    hub::Hub,
    password::PasswordHash,
};

pub use blocking::{block_state_of, mark_host, mark_hosts};
pub use config::{Document, open, seal};
pub use fields::{Domain, Email, Language, Zone};

pub const PREFIX: &str = Prefix::Customers.as_str();

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Customer {
    pub id: CustomerId,
    pub name: Option<Label>,
    pub domain: Option<Domain>,
    /// Whether a caller limited to this customer set the domain. It may then belong to someone else, so it does not
    /// block another customer's geo rule.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub domain_is_unconfirmed: bool,
    pub email: Option<Email>,
    pub language: Language,
    pub time_zone: Zone,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub sealed_config: Option<Sealed>,
    #[serde(rename = "standing")]
    pub block_state: BlockState,
    /// The hash of the retrieval passphrase, with which the customer's hosts can enrol.
    pub passphrase: Option<PasswordHash>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub passphrase_by: Option<Actor>,
    pub created_at: Option<Timestamp>,
    /// A deleted customer's record stays for good, so that its id is never reused.
    pub deleted_at: Option<Timestamp>,
}

impl Customer {
    pub fn blank(id: CustomerId) -> Self {
        Self { id, ..Self::default() }
    }

    pub fn config(&self, hub: &Hub) -> StoreResult<Document> {
        config::open(hub, key(&self.id).as_str(), self.sealed_config.as_ref())
    }

    pub fn set_config(&mut self, hub: &Hub, config: &Document) {
        self.sealed_config = config::seal(hub, key(&self.id).as_str(), config);
    }

    pub fn display_name(&self) -> &str {
        self.name.as_ref().map_or(self.id.as_str(), Label::as_str)
    }
}

impl HoldsCredentials for Customer {
    fn key(&self) -> ObjectKey<Self> {
        key(&self.id)
    }

    fn revoke_from(&mut self, maker: &Maker, now: Timestamp) -> Vec<Credential> {
        if self.passphrase_by.take_if(|by| maker.was(Some(by), now)).is_none() {
            return Vec::new();
        }
        self.passphrase = None;
        vec![Kind::Passphrase.of(&self.id, self.display_name(), Some(&self.id))]
    }
}

pub fn key(id: &CustomerId) -> ObjectKey<Customer> {
    ObjectKey::new(format!("{PREFIX}{id}.json"))
}

/// The live customer that a read found. The default customer exists even without a record.
pub fn as_found(id: &CustomerId, stored: Option<Customer>) -> Option<Customer> {
    stored.or_else(|| id.is_default().then(|| Customer::blank(id.clone()))).filter(|found| found.deleted_at.is_none())
}

pub async fn find(hub: &Hub, id: &CustomerId) -> StoreResult<Option<Customer>> {
    Ok(as_found(id, hub.records.read(&key(id)).await?))
}

pub async fn live(hub: &Hub, id: &CustomerId) -> ApiResult<Customer> {
    find(hub, id).await?.ok_or_else(|| ApiError::not_found("customer"))
}

/// The id in the path, if the caller may know of such a customer.
pub fn named(call: &Call) -> ApiResult<CustomerId> {
    let id = call.id.to_ascii_lowercase().parse().ok().filter(|id| call.caller.reach.covers(id));
    id.ok_or_else(|| ApiError::not_found("customer"))
}

/// The live customer in the path.
pub async fn read_named(call: &Call) -> ApiResult<Customer> {
    live(&call.hub, &named(call)?).await
}

/// The customer that a request is about. If it names none, that is the caller's only customer, or else the default.
pub fn chosen(call: &Call, said: Option<CustomerId>) -> ApiResult<CustomerId> {
    match (said, call.caller.reach.only()) {
        (Some(id), _) if call.caller.reach.covers(&id) => Ok(id),
        (Some(_), _) => Err(ApiError::not_found("customer")),
        (None, Some([only])) => Ok(only.clone()),
        (None, _) if call.caller.reach.covers(&CustomerId::default()) => Ok(CustomerId::default()),
        (None, _) => Err(ApiError::invalid("the caller is limited to several customers: say which one is meant")),
    }
}

/// Checks that every customer in `reach` exists. An unknown id would grant access to whoever is later given it.
pub async fn check_reach(hub: &Hub, reach: &Reach) -> ApiResult<()> {
    if reach.only().is_some_and(<[_]>::is_empty) {
        return Err(ApiError::invalid("customers is empty: name at least one, or give null for all"));
    }
    for id in reach.only().unwrap_or_default() {
        find(hub, id).await?.ok_or_else(|| ApiError::not_found(&format!("customer as {id}")))?;
    }
    Ok(())
}

/// Changes a live customer. `change` answers with the detail for the audit log.
pub async fn change(
    call: &Call,
    id: &CustomerId,
    action: &str,
    change: impl Fn(&mut Customer) -> Value,
) -> ApiResult<Customer> {
    audit::commit(&call.hub, &key(id), |stored| {
        let mut customer = as_found(id, stored).ok_or_else(|| ApiError::not_found("customer"))?;
        let event = call.event(action, id).under(id).with(change(&mut customer));
        Ok(Edit::write(customer.clone(), customer).audited(event))
    })
    .await
}
