//! Enrolment tokens, for cloud-init and Ansible: they expire, they count their uses, and they can only enrol.

use cairn_model::{
    Actor, ApiError, ApiResult, Bounded, CustomerId, HostId, Label, Prefix, RecordId, Tags, TrustedTime,
    access::{
        credentials::{Credential, HoldsCredentials, Kind, Maker},
        refusal,
        secrets::{Digest, mint},
    },
    fields::Hours,
    host,
};
use cairn_protocol::{
    Timestamp,
    digest::sha256,
    token::{Token, TokenKind},
};
use cairn_store::{Edit, ObjectKey};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::Permit;
use crate::platform::{
    Call, Created, Json, List, NoContent, Paging, Query,
    api::paging::list_records_named,
    audit::{self, Audited, Event},
    customers,
};

pub const PREFIX: &str = Prefix::EnrolmentTokens.as_str();
const DEFAULT_TTL_HOURS: i64 = 24;
/// How long an expired token's record is kept, so that its holder is told "expired" rather than "unknown".
const KEPT_SECONDS: i64 = 7 * 86_400;

#[derive(Clone, Serialize, Deserialize)]
pub struct EnrolmentToken {
    id: RecordId,
    name: Option<Label>,
    customer: CustomerId,
    tags: Tags,
    sha256: Digest,
    max_uses: u32,
    /// A digest for each attempt that used the token, so that a retry is not counted twice.
    uses: Vec<Digest>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub made_by: Option<Actor>,
    created_at: Timestamp,
    expires_at: Timestamp,
    revoked_at: Option<Timestamp>,
}

#[derive(Serialize, JsonSchema)]
#[schemars(rename = "EnrolmentToken")]
pub struct TokenView {
    pub id: RecordId,
    pub name: Option<Label>,
    pub customer: CustomerId,
    pub tags: Tags,
    pub uses: usize,
    pub max_uses: u32,
    pub created_at: Timestamp,
    pub expires_at: Timestamp,
}

#[derive(Serialize, JsonSchema)]
pub struct CreatedEnrolmentToken {
    #[serde(flatten)]
    pub view: TokenView,
    /// Shown once.
    pub token: Token,
}

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct NewEnrolmentToken {
    pub name: Option<Label>,
    pub customer: Option<CustomerId>,
    /// Given to each host that enrols with it.
    #[serde(default)]
    pub tags: Tags,
    /// 24 by default.
    pub ttl_hours: Option<Hours<1, 8760>>,
    /// 1 by default.
    pub max_uses: Option<Bounded<1, 10_000>>,
}

impl EnrolmentToken {
    pub fn is_forgettable(&self, time: &TrustedTime) -> bool {
        time.has_run_out(self.created_at, self.expires_at.plus_seconds(KEPT_SECONDS))
    }

    fn view(self) -> TokenView {
        let Self { id, name, customer, tags, max_uses, created_at, expires_at, .. } = self;
        TokenView { id, name, customer, tags, uses: self.uses.len(), max_uses, created_at, expires_at }
    }

    fn is_shown_to(&self, call: &Call) -> bool {
        self.revoked_at.is_none() && call.caller.reach.covers(&self.customer)
    }

    fn check_usable(&self, now: Timestamp) -> ApiResult<()> {
        match self.revoked_at {
            Some(_) => Err(refusal::revoked()),
            None if self.expires_at <= now => Err(refusal::expired()),
            None => Ok(()),
        }
    }

    fn check_not_exhausted(&self) -> ApiResult<()> {
        if self.uses.len() >= self.max_uses as usize {
            return Err(ApiError::unauthorized("token_exhausted", "the enrolment token has no uses left"));
        }
        Ok(())
    }

    fn event(&self, call: &Call, action: &str) -> Event {
        let detail = json!({"name": self.name, "max_uses": self.max_uses, "expires_at": self.expires_at});
        call.event(action, &self.id).under(&self.customer).with(detail)
    }
}

impl HoldsCredentials for EnrolmentToken {
    fn key(&self) -> ObjectKey<Self> {
        key(&self.id)
    }

    fn revoke_from(&mut self, maker: &Maker, now: Timestamp) -> Vec<Credential> {
        if self.check_usable(now).is_err() || !maker.was(self.made_by.as_ref(), self.created_at) {
            return Vec::new();
        }
        self.revoked_at = Some(now);
        vec![Kind::EnrolmentToken.of(&self.id, self.name.as_ref().map_or("", Label::as_str), Some(&self.customer))]
    }
}

pub fn key(id: &RecordId) -> ObjectKey<EnrolmentToken> {
    ObjectKey::new(format!("{PREFIX}{id}.json"))
}

/// The prefix of the ids of a customer's tokens. With it, listing one customer's tokens reads no other customer's.
fn hint(customer: &CustomerId) -> String {
    format!("{:.8}-", sha256(customer.as_str().as_bytes()))
}

pub async fn list(call: Call, Query(paging): Query<Paging>) -> ApiResult<Json<List<TokenView>>> {
    let show = |token: EnrolmentToken| token.is_shown_to(&call).then(|| token.view());
    let hints = call.caller.reach.only().map(|customers| Vec::from_iter(customers.iter().map(hint)));
    // The ids of version 0.1.0 have no hint.
    let may_be_own =
        |name: &str| !name.contains('-') || hints.as_ref().is_none_or(|own| own.iter().any(|it| name.starts_with(it)));
    list_records_named(&call.hub.records, PREFIX, &paging, may_be_own, show).await.map(Json)
}

pub async fn create(call: Call, Json(new): Json<NewEnrolmentToken>) -> ApiResult<Created<CreatedEnrolmentToken>> {
    let customer = customers::live(&call.hub, &customers::chosen(&call, new.customer)?).await?.id;
    let id: RecordId = (hint(&customer) + &call.hub.entropy.id()).try_into().map_err(ApiError::internal)?;
    let secret = mint(TokenKind::Enrolment, id.as_str(), &*call.hub.entropy);
    let token = EnrolmentToken {
        id,
        name: new.name,
        customer,
        tags: new.tags,
        sha256: Digest::of(&secret),
        max_uses: new.max_uses.map_or(1, Bounded::get),
        uses: Vec::new(),
        made_by: Some(call.caller.actor()),
        created_at: call.now,
        expires_at: call.now.plus_seconds(new.ttl_hours.map_or(DEFAULT_TTL_HOURS, Bounded::wide) * 3600),
        revoked_at: None,
    };
    let edit = |_| Ok(Edit::write(token.clone(), ()).audited(token.event(&call, "enrolment_token.create")));
    audit::commit(&call.hub, &key(&token.id), edit).await?;
    Ok(Created(CreatedEnrolmentToken { view: token.view(), token: secret }))
}

pub async fn delete(call: Call, (): ()) -> ApiResult<NoContent> {
    let absent = || ApiError::not_found("enrolment token");
    audit::commit(&call.hub, &key(&call.id.parse().map_err(|_| absent())?), |token| {
        let token = token.filter(|token| token.is_shown_to(&call)).ok_or_else(absent)?;
        let event = token.event(&call, "enrolment_token.delete");
        Ok(Edit::write(EnrolmentToken { revoked_at: Some(call.now), ..token }, NoContent).audited(event))
    })
    .await
}

pub(super) async fn check(call: &Call, customer: Option<&str>, secret: &Token) -> ApiResult<Permit> {
    let Some((TokenKind::Enrolment, id)) = secret.parts() else { return Err(refusal::unknown()) };
    let token = call.hub.records.read(&key(&id.parse().map_err(|_| refusal::unknown())?)).await?;
    let token = token.filter(|token| token.sha256 == Digest::of(secret)).ok_or_else(refusal::unknown)?;
    token.check_usable(call.now)?;
    if customer.is_some_and(|said| !said.trim().eq_ignore_ascii_case(token.customer.as_str())) {
        return Err(ApiError::invalid(format!("this enrolment token is for the customer {}", token.customer)));
    }
    let by = Actor::new("enrolment_token", &token.id, token.name.as_ref().map_or("", Label::as_str));
    Ok(Permit { customer: token.customer, tags: token.tags, by, counted: Some(token.id) })
}

/// Whether [`take_use`] would succeed.
pub(super) async fn check_use_left(call: &Call, id: &RecordId, attempt: Option<Digest>) -> ApiResult<()> {
    let token = call.hub.records.read(&key(id)).await?.ok_or_else(refusal::unknown)?;
    if attempt.is_some_and(|attempt| token.uses.contains(&attempt)) { Ok(()) } else { token.check_not_exhausted() }
}

/// Runs `enrol`, which gives `host` to this attempt, as one use of the token `counted`. A refusal gives the use back.
pub(super) async fn counting<T>(
    call: &Call,
    counted: Option<&RecordId>,
    attempt: Digest,
    host: &HostId,
    enrol: impl Future<Output = ApiResult<T>>,
) -> ApiResult<T> {
    let Some(id) = counted else { return enrol.await };
    let is_new_use = take_use(call, id, attempt).await?;
    let outcome = enrol.await;
    // After a store failure the attempt may have got the host, so the use is given back only after a 4xx.
    if is_new_use
        && outcome.as_ref().is_err_and(|refusal| refusal.status.is_client_error())
        && call.hub.records.read(&host::key(host)).await?.is_none_or(|host| host.enrolment_attempt != Some(attempt))
    {
        return_use(call, id, attempt).await?;
    }
    outcome
}

/// Counts one use of the token. False if this attempt was already counted.
async fn take_use(call: &Call, id: &RecordId, attempt: Digest) -> ApiResult<bool> {
    let edit = |token: Option<EnrolmentToken>| {
        let mut token = token.ok_or_else(refusal::unknown)?;
        token.check_usable(call.now)?;
        if token.uses.contains(&attempt) {
            return Ok(Edit::keep(false));
        }
        token.check_not_exhausted()?;
        token.uses.push(attempt);
        Ok(Edit::write(token, true))
    };
    call.hub.records.update(&key(id), edit).await
}

async fn return_use(call: &Call, id: &RecordId, attempt: Digest) -> ApiResult<()> {
    let edit = |token: Option<EnrolmentToken>| {
        let mut token = token.ok_or_else(refusal::unknown)?;
        token.uses.retain(|used| *used != attempt);
        Ok(Edit::write(token, ()))
    };
    call.hub.records.update(&key(id), edit).await
}
