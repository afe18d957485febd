//! `/tokens`: creates, changes, rotates and revokes API tokens.

pub mod import;

use cairn_model::{
    Actor, ApiError, ApiResult, Given, Label, Reach, RecordId,
    access::{
        ScopeList,
        secrets::{Digest, Holder, RotationRequest, mint},
    },
};
use cairn_protocol::{
    Timestamp,
    credentials::Rotated,
    token::{Token, TokenKind},
};
use cairn_store::Edit;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use crate::{
    monitor::fleet::chain,
    platform::{
        Call, Created, Json, List, NoContent, Paging, Query,
        access::tokens::{ApiToken, MaxHosts, PREFIX, key},
        api::paging::list_records,
        audit::{self, Audited},
        customers,
    },
};

#[derive(Serialize, JsonSchema)]
#[schemars(rename = "ApiToken")]
pub struct TokenView {
    pub id: RecordId,
    pub name: Label,
    pub scopes: Vec<String>,
    /// It has `*`, by choice or for want of a scopes field. Consider narrowing it.
    pub full_access: bool,
    /// It was stored or imported with no scopes field.
    pub unscoped: bool,
    pub imported: bool,
    pub customers: Reach,
    /// How many hosts it may register as a shared report token.
    pub max_hosts: MaxHosts,
    /// Null if that was before the audit log begins.
    pub made_by: Option<Actor>,
    pub created_at: Timestamp,
    pub expires_at: Option<Timestamp>,
    /// To within an hour.
    pub last_used_at: Option<Timestamp>,
}

impl TokenView {
    fn of(token: &ApiToken) -> Self {
        let scopes = token.scope_names();
        Self {
            id: token.id.clone(),
            name: token.name.clone(),
            full_access: scopes == ScopeList::everything().into_names(),
            scopes,
            unscoped: token.scopes.is_none(),
            imported: token.imported,
            customers: token.customers.clone(),
            max_hosts: token.max_hosts(),
            made_by: token.made_by.clone(),
            created_at: token.created_at,
            expires_at: token.expires_at,
            last_used_at: token.last_used_at,
        }
    }
}

#[derive(Serialize, JsonSchema)]
pub struct CreatedToken {
    #[serde(flatten)]
    pub view: TokenView,
    /// Shown once.
    pub token: Token,
}

// A mistyped `scopes` must be refused, since leaving it out means full access.
#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct NewToken {
    pub name: Label,
    /// `["*"]` if left out.
    #[serde(default, skip_serializing_if = "Given::is_absent")]
    pub scopes: Given<ScopeList>,
    #[serde(default)]
    pub customers: Reach,
    /// How many hosts it may register as a shared report token; 1,000 by default.
    pub max_hosts: Option<MaxHosts>,
    pub expires_at: Option<Timestamp>,
}

#[serde_with::apply(Given => #[serde(skip_serializing_if = "Given::is_absent")])]
#[derive(Default, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct TokenPatch {
    pub name: Given<Label>,
    pub scopes: Given<ScopeList>,
    pub customers: Given<Reach>,
    /// Null for the default. Hosts that are registered already go on reporting.
    pub max_hosts: Given<Option<MaxHosts>>,
    pub expires_at: Given<Option<Timestamp>>,
}

pub async fn list(call: Call, Query(paging): Query<Paging>) -> ApiResult<Json<List<TokenView>>> {
    let show = |token| live(Some(token)).ok().map(|token| TokenView::of(&token));
    list_records(&call.hub.records, PREFIX, &paging, show).await.map(Json)
}

pub async fn create(call: Call, Json(new): Json<NewToken>) -> ApiResult<Created<CreatedToken>> {
    check_future(new.expires_at, call.now)?;
    customers::check_reach(&call.hub, &new.customers).await?;
    let id = RecordId::random(&*call.hub.entropy);
    let secret = mint(TokenKind::Api, id.as_str(), &*call.hub.entropy);
    let scopes = new.scopes.0.unwrap_or_else(ScopeList::everything);
    let token = ApiToken::new(id, new.name, Some(scopes), Digest::of(&secret), &call);
    let token = ApiToken { customers: new.customers, max_hosts: new.max_hosts, expires_at: new.expires_at, ..token };
    let event = call.event("token.create", &token.id).with(detail(&token));
    audit::commit(&call.hub, &key(&token.id), |_| Ok(Edit::write(token.clone(), ()).audited(event.clone()))).await?;
    chain::track_token_expiry(&call, key(&token.id).as_str(), token.expires_at).await;
    Ok(Created(CreatedToken { view: TokenView::of(&token), token: secret }))
}

pub async fn show(call: Call, (): ()) -> ApiResult<Json<TokenView>> {
    Ok(Json(TokenView::of(&live(call.hub.records.read(&key(&named(&call)?)).await?)?)))
}

pub async fn patch(call: Call, Json(patch): Json<TokenPatch>) -> ApiResult<Json<TokenView>> {
    check_future(patch.expires_at.0.flatten(), call.now)?;
    customers::check_reach(&call.hub, patch.customers.0.as_ref().unwrap_or(&Reach::FLEET)).await?;
    let token = change(&call, "token.update", |token| {
        patch.name.apply_to(&mut token.name);
        patch.customers.apply_to(&mut token.customers);
        patch.max_hosts.apply_to(&mut token.max_hosts);
        patch.expires_at.apply_to(&mut token.expires_at);
        token.scopes = patch.scopes.0.clone().map(ScopeList::into_names).or(token.scopes.take());
    });
    let token = token.await?;
    chain::track_token_expiry(&call, key(&token.id).as_str(), token.expires_at).await;
    Ok(Json(TokenView::of(&token)))
}

pub async fn rotate(call: Call, Json(request): Json<RotationRequest>) -> ApiResult<Json<Rotated>> {
    let rotation = request.rotation(call.now)?;
    let secret = mint(TokenKind::Api, named(&call)?.as_str(), &*call.hub.entropy);
    let (holder, digest) = (Some(Holder::Other(call.caller.actor())), Digest::of(&secret));
    change(&call, "token.rotate", |token| token.secrets.rotate_for(holder.clone(), digest, rotation, call.now)).await?;
    Ok(Json(Rotated { token: secret }))
}

pub async fn delete(call: Call, (): ()) -> ApiResult<NoContent> {
    change(&call, "token.delete", |token| token.revoke(call.now)).await.map(|_| NoContent)
}

async fn change(call: &Call, action: &str, change: impl Fn(&mut ApiToken)) -> ApiResult<ApiToken> {
    audit::commit(&call.hub, &key(&named(call)?), |token| {
        let mut token = live(token)?;
        change(&mut token);
        let event = call.event(action, &token.id).with(detail(&token));
        Ok(Edit::write(token.clone(), token).audited(event))
    })
    .await
}

pub(super) fn detail(token: &ApiToken) -> Value {
    let ApiToken { name, scopes, customers, expires_at, .. } = token;
    let max_hosts = token.max_hosts();
    json!({"name": name, "scopes": scopes, "customers": customers, "max_hosts": max_hosts, "expires_at": expires_at})
}

fn named(call: &Call) -> ApiResult<RecordId> {
    call.id.parse().map_err(|_| ApiError::not_found("token"))
}

fn live(token: Option<ApiToken>) -> ApiResult<ApiToken> {
    token.filter(|token| token.revoked_at.is_none()).ok_or_else(|| ApiError::not_found("token"))
}

fn check_future(expires_at: Option<Timestamp>, now: Timestamp) -> ApiResult<()> {
    if expires_at.is_some_and(|at| at <= now) {
        return Err(ApiError::invalid(format!("expires_at is in the past; the hub's time is {now}")));
    }
    Ok(())
}
