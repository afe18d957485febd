//! Who the hosts belong to. A `default` customer always exists, so someone with three servers never meets the idea.

pub mod api;
mod blocking;
mod fields;

use cairn_protocol::Timestamp;
use serde::{Deserialize, Serialize};
use serde_json::Value;

pub use blocking::{Standing, mark_host, mark_hosts, standing_of};
pub use fields::{CustomerId, Domain, Email, Language, Zone};

use crate::{
    access::{Reach, keyring::Sealed, password::PasswordHash},
    api::{ApiError, ApiResult, Call, fields::Label},
    audit::{self, Audited},
    guest_config::{self, Document},
    hub::Hub,
    store::{Edit, Key, StoreResult, Unknown},
};

pub const PREFIX: &str = "customers/";

#[derive(Clone, Serialize, Deserialize)]
pub struct Customer {
    pub id: CustomerId,
    pub name: Option<Label>,
    pub domain: Option<Domain>,
    pub email: Option<Email>,
    pub language: Language,
    pub time_zone: Zone,
    /// As an earlier version stored it. The next change of the record encrypts it.
    #[serde(rename = "config")]
    plain_config: Document,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    sealed_config: Option<Sealed>,
    pub standing: Standing,
    /// Of the retrieval passphrase, with which its hosts can enrol.
    pub passphrase: Option<PasswordHash>,
    pub created_at: Option<Timestamp>,
    /// The record stays for good, so that the id is never reused.
    pub deleted_at: Option<Timestamp>,
    #[serde(flatten)]
    unknown: Unknown,
}

impl Customer {
    fn blank(id: CustomerId) -> Self {
        Self {
            id,
            name: None,
            domain: None,
            email: None,
            language: Language::default(),
            time_zone: Zone::default(),
            plain_config: Document::new(),
            sealed_config: None,
            standing: Standing::default(),
            passphrase: None,
            created_at: None,
            deleted_at: None,
            unknown: Unknown::new(),
        }
    }

    pub fn config(&self, hub: &Hub) -> StoreResult<Document> {
        if self.plain_config.is_empty() {
            return guest_config::open(hub, key(&self.id).as_str(), self.sealed_config.as_ref());
        }
        Ok(self.plain_config.clone())
    }

    fn set_config(&mut self, hub: &Hub, config: &Document) {
        self.plain_config.clear();
        self.sealed_config = guest_config::seal(hub, key(&self.id).as_str(), config);
    }

    pub fn display_name(&self) -> &str {
        self.name.as_ref().map_or(self.id.as_str(), Label::as_str)
    }
}

fn key(id: &CustomerId) -> Key<Customer> {
    Key::new(format!("{PREFIX}{id}.json"))
}

/// The default customer has no record until it is edited.
fn as_found(id: &CustomerId, stored: Option<Customer>) -> Option<Customer> {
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

/// The customer that a request means. Left unsaid, that is the caller's only one, or else the default.
pub fn chosen(call: &Call, said: Option<CustomerId>) -> ApiResult<CustomerId> {
    match (said, call.caller.reach.only()) {
        (Some(id), _) if call.caller.reach.covers(&id) => Ok(id),
        (Some(_), _) => Err(ApiError::not_found("customer")),
        (None, Some([only])) => Ok(only.clone()),
        (None, _) if call.caller.reach.covers(&CustomerId::default()) => Ok(CustomerId::default()),
        (None, _) => Err(ApiError::invalid("the caller is limited to several customers: say which one is meant")),
    }
}

/// A limit that names a customer who does not exist yet would take effect when someone takes that id.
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
        if !customer.plain_config.is_empty() {
            customer.set_config(&call.hub, &customer.plain_config.clone());
        }
        Ok(Edit::write(customer.clone(), customer).audited(event))
    })
    .await
}
