//! `/service-accounts`: creates, lists, renews and deletes service accounts.

use cairn_model::{
    ApiError, ApiResult, Bounded, Identity, Label, Note, RecordId,
    access::{
        account::{Account, AccountScope, PREFIX, key},
        refusal,
        secrets::{Digest, Holder, Rotation, Secrets},
    },
    fields::{Days, Hours},
};
use cairn_protocol::{Timestamp, token::Token};
use cairn_store::Edit;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};

use crate::{
    monitor::fleet::chain,
    platform::{
        Call, Created, Json, List, NoContent, Paging, Query,
        access::accounts::{jwt, makers_live_until},
        api::paging::list_records,
        audit::{self, Audited, Event},
    },
};

const DEFAULT_TTL_HOURS: i64 = 72;
/// The limit is small because metadata is in the token, and so in a header.
const MAX_METADATA_BYTES: usize = 2048;
/// How deep accounts may create accounts. Each level costs a read on every request.
const MAX_MAKERS: usize = 3;

#[derive(Serialize, JsonSchema)]
#[schemars(rename = "ServiceAccount")]
pub struct AccountView {
    pub id: RecordId,
    /// The same as `id`, under the name that the token's claim has.
    pub identity_id: RecordId,
    pub name: Label,
    pub description: Option<Note>,
    pub scope: AccountScope,
    pub metadata: Map<String, Value>,
    /// The service account that made this one, if one did.
    pub created_by: Option<RecordId>,
    pub created_at: Timestamp,
    pub expires_at: Timestamp,
}

impl AccountView {
    fn of(account: Account) -> Self {
        Self {
            identity_id: account.id.clone(),
            id: account.id,
            name: account.name,
            description: account.description,
            scope: account.scope,
            metadata: account.metadata,
            created_by: account.makers.into_iter().next(),
            created_at: account.created_at,
            expires_at: account.expires_at,
        }
    }
}

#[derive(Serialize, JsonSchema)]
#[schemars(rename = "ListedServiceAccount")]
pub struct ListedAccount {
    #[serde(flatten)]
    pub view: AccountView,
    pub status: Status,
}

#[derive(Serialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
#[schemars(inline)]
pub enum Status {
    Active,
    /// It can still be renewed.
    Expired,
    /// An account that it descends from has expired or been deleted.
    MakerGone,
}

#[derive(Serialize, JsonSchema)]
pub struct IssuedAccount {
    #[serde(flatten)]
    pub view: AccountView,
    /// Shown once.
    pub token: Token,
}

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(extend("anyOf" = [
    {"properties": {"ttl_hours": {"type": "null"}}},
    {"properties": {"ttl_days": {"type": "null"}}},
]))]
pub struct NewAccount {
    pub name: Label,
    pub description: Option<Note>,
    pub scope: AccountScope,
    /// 72 by default. Give this or `ttl_days`.
    pub ttl_hours: Option<Hours<1, 2160>>,
    pub ttl_days: Option<Days<1, 90>>,
    /// Copied into the token. At most 2 KiB of JSON.
    pub metadata: Option<Map<String, Value>>,
}

pub async fn list(call: Call, Query(paging): Query<Paging>) -> ApiResult<Json<List<ListedAccount>>> {
    let page = list_records(&call.hub.records, PREFIX, &paging, |account| live(Some(account), call.now).ok()).await?;
    let mut items = Vec::new();
    for account in page.items {
        let status = if makers_live_until(&call.hub, &account).await? <= call.now {
            Status::MakerGone
        } else if account.expires_at <= call.now {
            Status::Expired
        } else {
            Status::Active
        };
        items.push(ListedAccount { view: AccountView::of(account), status });
    }
    Ok(Json(List { items, next: page.next }))
}

pub async fn create(call: Call, Json(new): Json<NewAccount>) -> ApiResult<Created<IssuedAccount>> {
    let ttl_hours = match (new.ttl_hours, new.ttl_days) {
        (Some(_), Some(_)) => return Err(ApiError::invalid("give ttl_hours or ttl_days, not both")),
        (hours, days) => hours.map(Bounded::wide).or(days.map(|days| days.wide() * 24)).unwrap_or(DEFAULT_TTL_HOURS),
    };
    let metadata = new.metadata.unwrap_or_default();
    if json!(metadata).to_string().len() > MAX_METADATA_BYTES {
        return Err(ApiError::invalid(format!("metadata is over the limit of {MAX_METADATA_BYTES} bytes")));
    }
    let makers = match &call.caller.identity {
        Identity::Account(maker) => [&maker.id].into_iter().chain(&maker.makers).cloned().collect(),
        _ => Vec::new(),
    };
    if makers.len() > MAX_MAKERS {
        return Err(ApiError::insufficient(format!("accounts may make accounts only {MAX_MAKERS} deep")));
    }
    let account = Account {
        id: RecordId::random(&*call.hub.entropy),
        name: new.name,
        description: new.description,
        scope: new.scope,
        metadata,
        ttl_seconds: ttl_hours * 3600,
        makers,
        made_by: Some(call.caller.actor()),
        secrets: Secrets::default(),
        created_at: call.now,
        expires_at: call.now,
        revoked_at: None,
    };
    let edit = |_| issue(&call, account.clone(), Timestamp::MAX, None);
    let issued = audit::commit(&call.hub, &key(&account.id), edit).await?;
    chain::track_token_expiry(&call, key(&account.id).as_str(), Some(call.now.plus_seconds(account.ttl_seconds))).await;
    Ok(Created(issued))
}

/// Issues a new token with the same rights and lifetime. The old one works until the new one is first used.
pub async fn renew(call: Call, (): ()) -> ApiResult<Json<IssuedAccount>> {
    let key = key(&named(&call)?);
    let account = live(call.hub.records.read(&key).await?, call.now)?;
    // By renewing an account that it did not create, the caller would get a token that survives its own deletion.
    if let Identity::Account(own) = &call.caller.identity
        && own.id != account.id
        && !account.makers.contains(&own.id)
    {
        return Err(ApiError::insufficient("a service account may renew only itself and the accounts that it made"));
    }
    let limit = makers_live_until(&call.hub, &account).await?;
    if limit <= call.now {
        return Err(ApiError::conflict("maker_gone", "the account that made this one has expired or been deleted"));
    }
    let edit = |account| {
        let account = live(account, call.now)?;
        let holder = holder_of_renewal(&call, &account)?;
        issue(&call, account, limit, Some(holder))
    };
    audit::commit(&call.hub, &key, edit).await.map(Json)
}

pub async fn delete(call: Call, (): ()) -> ApiResult<NoContent> {
    audit::commit(&call.hub, &key(&named(&call)?), |account| {
        let mut account = live(account, call.now)?;
        account.revoke(call.now);
        let event = event(&call, "service_account.delete", &account);
        Ok(Edit::write(account, NoContent).audited(event))
    })
    .await
}

pub async fn public_keys(call: Call, (): ()) -> ApiResult<Json<jwt::PublicKeys>> {
    Ok(Json(jwt::public_keys(&call.hub.keys)))
}

fn holder_of_renewal(call: &Call, account: &Account) -> ApiResult<Holder> {
    match &call.caller.identity {
        Identity::Account(own) if own.id == account.id => {
            // Another token may have taken over since the caller's was checked.
            let is_current = account.secrets.settled(call.now).issued_at() == call.caller.issued_at;
            is_current.then_some(Holder::Itself).ok_or_else(refusal::revoked)
        }
        _ => Ok(Holder::Other(call.caller.actor())),
    }
}

/// Issues an account's first token, or stages a new one for `renewer`.
fn issue(
    call: &Call,
    mut account: Account,
    limit: Timestamp,
    renewer: Option<Holder>,
) -> ApiResult<Edit<Account, IssuedAccount>> {
    // An account cannot issue a token that outlives its own, even to itself.
    let own_end = call.caller.expires_at.filter(|_| matches!(call.caller.identity, Identity::Account(_)));
    let expires_at = call.now.plus_seconds(account.ttl_seconds).min(limit).min(own_end.unwrap_or(limit)).floor(1);
    let token = jwt::sign(&call.hub, &account, call.now, expires_at)?;
    let (rotation, action) = match renewer {
        Some(_) => (Rotation::Staged, "service_account.renew"),
        None => (Rotation::Immediate, "service_account.create"),
    };
    account.secrets.rotate_for(renewer, Digest::of(&token), rotation, call.now);
    account.expires_at = account.expires_at.max(expires_at);
    let (event, view) = (event(call, action, &account), AccountView { expires_at, ..AccountView::of(account.clone()) });
    Ok(Edit::write(account, IssuedAccount { view, token }).audited(event))
}

fn event(call: &Call, action: &str, account: &Account) -> Event {
    let detail = json!({"name": account.name, "scope": account.scope, "expires_at": account.expires_at});
    call.event(action, &account.id).with(detail)
}

fn named(call: &Call) -> ApiResult<RecordId> {
    call.id.parse().map_err(|_| ApiError::not_found("service account"))
}

fn live(account: Option<Account>, now: Timestamp) -> ApiResult<Account> {
    account.filter(|account| account.is_live(now)).ok_or_else(|| ApiError::not_found("service account"))
}
