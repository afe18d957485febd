//! `/customers`: creates, changes, blocks and deletes customers.

use cairn_model::{ApiError, ApiResult, CustomerId, Given, Host, Label, Scope, host};
use cairn_protocol::Timestamp;
use cairn_store::Edit;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};

use crate::{
    automation::geo,
    control::{config_documents, guest_config},
    platform::{
        Call, Created, Json, List, NoContent, Paging, Query,
        api::paging::list_records,
        audit::{self, Audited},
        customers::{Customer, Domain, Email, Language, PREFIX, Zone, as_found, change, key, mark_hosts, read_named},
        pending::{self, Work},
    },
    telemetry::escrows,
    workflows::leftovers::{self, Owner},
};

#[derive(Serialize, JsonSchema)]
#[schemars(rename = "Customer")]
pub struct CustomerView {
    pub id: CustomerId,
    pub name: String,
    pub domain: Option<Domain>,
    pub email: Option<Email>,
    pub language: Language,
    pub time_zone: Zone,
    /// `active` or `blocked`.
    pub status: &'static str,
    pub has_passphrase: bool,
    /// Null in lists, and without `settings:read`. Without `settings:write`, each value reads as `(hidden)`.
    pub config: Option<Map<String, Value>>,
    /// Null for the default customer.
    pub created_at: Option<Timestamp>,
}

impl CustomerView {
    fn of(customer: Customer, call: &Call) -> ApiResult<Self> {
        let config = call.caller.holds(Scope::SettingsRead).then(|| customer.config(&call.hub)).transpose()?;
        let config = config.map(|config| config_documents::shown(config, call.caller.holds(Scope::SettingsWrite)));
        Ok(Self { config, ..Self::without_config(customer) })
    }

    fn without_config(customer: Customer) -> Self {
        Self {
            name: customer.display_name().to_owned(),
            id: customer.id,
            domain: customer.domain,
            email: customer.email,
            language: customer.language,
            time_zone: customer.time_zone,
            status: if customer.block_state.blocked { "blocked" } else { "active" },
            has_passphrase: customer.passphrase.is_some(),
            config: None,
            created_at: customer.created_at,
        }
    }
}

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct NewCustomer {
    /// Made from the name if left out. It never changes and is never reused.
    pub id: Option<CustomerId>,
    pub name: Label,
    pub domain: Option<Domain>,
    pub email: Option<Email>,
    pub language: Option<Language>,
    pub time_zone: Option<Zone>,
    pub config: Option<Map<String, Value>>,
}

#[serde_with::apply(Given => #[serde(skip_serializing_if = "Given::is_absent")])]
#[derive(Default, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct CustomerPatch {
    pub name: Given<Label>,
    pub domain: Given<Option<Domain>>,
    pub email: Given<Option<Email>>,
    pub language: Given<Language>,
    pub time_zone: Given<Zone>,
    /// Replaces the whole document.
    pub config: Given<Map<String, Value>>,
}

pub async fn list(call: Call, Query(paging): Query<Paging>) -> ApiResult<Json<List<CustomerView>>> {
    let default = CustomerId::default();
    // A record that is damaged is not missing, and must not hide the others.
    if cairn_store::damaged::unless_damaged(call.hub.records.read(&key(&default)).await.map(|it| it.is_none()))? {
        call.hub.records.create_once(&key(&default), &Customer::blank(default.clone())).await?;
    }
    let show = |customer: Customer| {
        let is_shown = customer.deleted_at.is_none() && call.caller.reach.covers(&customer.id);
        is_shown.then(|| CustomerView::without_config(customer))
    };
    list_records(&call.hub.records, PREFIX, &paging, show).await.map(Json)
}

pub async fn create(call: Call, Json(new): Json<NewCustomer>) -> ApiResult<Created<CustomerView>> {
    new.config.iter().try_for_each(config_documents::check_is_whole)?;
    geo::check_not_covered(&call, None, new.domain.as_ref()).await?;
    let candidates: Vec<CustomerId> = match &new.id {
        Some(id) => vec![id.clone()],
        None => CustomerId::suggestions(new.name.as_str()).collect(),
    };
    for id in candidates {
        let mut customer = Customer {
            name: Some(new.name.clone()),
            domain: new.domain.clone(),
            email: new.email.clone(),
            language: new.language.clone().unwrap_or_default(),
            time_zone: new.time_zone.clone().unwrap_or_default(),
            created_at: Some(call.now),
            ..Customer::blank(id.clone())
        };
        customer.set_config(&call.hub, &new.config.clone().unwrap_or_default());
        let edit = |stored: Option<Customer>| match (stored.is_some(), as_found(&id, stored)) {
            (_, Some(_)) => {
                Err(ApiError::conflict("already_exists", format!("the id {id} is taken: give another as `id`")))
            }
            (true, None) => Ok(Edit::keep(false)),
            (false, None) => {
                let event = call.event("customer.create", &id).under(&id).with(detail(&customer));
                Ok(Edit::write(customer.clone(), true).audited(event))
            }
        };
        if audit::commit(&call.hub, &key(&id), edit).await? {
            return Ok(Created(CustomerView::of(customer, &call)?));
        }
    }
    Err(ApiError::conflict("id_retired", "that id belonged to a deleted customer, and ids are never reused"))
}

pub async fn show(call: Call, (): ()) -> ApiResult<Json<CustomerView>> {
    Ok(Json(CustomerView::of(read_named(&call).await?, &call)?))
}

pub async fn patch(call: Call, Json(patch): Json<CustomerPatch>) -> ApiResult<Json<CustomerView>> {
    patch.config.0.iter().try_for_each(config_documents::check_is_whole)?;
    let is_limited = call.caller.reach.only().is_some();
    let apply = |customer: &mut Customer| {
        if patch.domain.0.as_ref().is_some_and(|domain| !is_limited || *domain != customer.domain) {
            customer.domain_is_unconfirmed = is_limited;
        }
        customer.name = patch.name.0.clone().or(customer.name.take());
        patch.domain.apply_to(&mut customer.domain);
        patch.email.apply_to(&mut customer.email);
        patch.language.apply_to(&mut customer.language);
        patch.time_zone.apply_to(&mut customer.time_zone);
        patch.config.0.iter().for_each(|config| customer.set_config(&call.hub, config));
        let mut detail = detail(customer);
        detail["config_replaced"] = patch.config.0.is_some().into();
        detail
    };
    let id = read_named(&call).await?.id;
    geo::check_not_covered(&call, Some(&id), patch.domain.0.as_ref().and_then(Option::as_ref)).await?;
    let changed = change(&call, &id, "customer.update", apply);
    let customer = match patch.config.0 {
        Some(_) => guest_config::spreading(&call, Some(&id), changed).await?,
        None => changed.await?,
    };
    Ok(Json(CustomerView::of(customer, &call)?))
}

pub async fn block(call: Call, (): ()) -> ApiResult<Json<CustomerView>> {
    let customer = change_block_state(&call, "customer.block", |customer| customer.block_state.set(true)).await?;
    Ok(Json(CustomerView::of(customer, &call)?))
}

pub async fn unblock(call: Call, (): ()) -> ApiResult<Json<CustomerView>> {
    let customer = change_block_state(&call, "customer.unblock", |customer| customer.block_state.set(false)).await?;
    Ok(Json(CustomerView::of(customer, &call)?))
}

pub async fn delete(call: Call, (): ()) -> ApiResult<NoContent> {
    let id = read_named(&call).await?.id;
    if id.is_default() {
        return Err(ApiError::conflict("default_customer", "the default customer cannot be deleted"));
    }
    let hosts: Vec<Host> = call.hub.records.read_under(&format!("{}{id}~", host::PREFIX)).await?;
    if let count @ 1.. = hosts.iter().filter(|host| host.is_live()).count() {
        return Err(ApiError::conflict("has_hosts", format!("delete the customer's hosts first; it has {count}")));
    }
    escrows::check_none_left(&call.hub, &id).await?;
    geo::wake(&call.hub, &[id.clone()].into()).await?;
    // The tombstone is also blocked, which stops a host that is being created at this moment.
    let tombstone = |customer: &mut Customer| {
        customer.block_state.set(true);
        *customer =
            Customer { block_state: customer.block_state, deleted_at: Some(call.now), ..Customer::blank(id.clone()) };
    };
    let deletion = change_block_state(&call, "customer.delete", tombstone);
    leftovers::after(&call.hub, Owner::Customer(id.clone()), deletion).await?;
    if let Err(error) = escrows::forget_customer(&call.hub, &id).await {
        tracing::warn!(%error, customer = %id, "a deleted customer's empty lists of escrows were left in the store");
    }
    Ok(NoContent)
}

/// Changes whether a customer is blocked, and returns only once every one of its hosts is marked.
async fn change_block_state(call: &Call, action: &str, apply: impl Fn(&mut Customer)) -> ApiResult<Customer> {
    let id = read_named(call).await?.id;
    let note = pending::note(&call.hub, &Work::MarkHosts { customer: id.clone() }).await?;
    let edit = |customer: &mut Customer| {
        apply(customer);
        Value::Null
    };
    let customer = change(call, &id, action, edit).await?;
    mark_hosts(&call.hub, &id).await?;
    pending::done(&call.hub, &note).await;
    Ok(customer)
}

/// The detail for the audit log. It leaves out the config document, which may hold secrets.
fn detail(customer: &Customer) -> Value {
    let Customer { name, domain, email, language, time_zone, .. } = customer;
    json!({"name": name, "domain": domain, "email": email, "language": language, "time_zone": time_zone})
}
