//! API tokens: for scripts, and for agents that share one token.

pub mod registered;

use cairn_model::{
    Actor, ApiResult, Bounded, Caller, Identity, Label, Prefix, Reach, RecordId, Scope,
    access::{
        ScopeList,
        credentials::{Credential, HoldsCredentials, Kind, Maker},
        refusal,
        secrets::{Digest, Secrets},
    },
};
use cairn_protocol::Timestamp;
use cairn_store::{Edit, ObjectKey, StoreResult, Stored};
use serde::{Deserialize, Serialize};

use super::{
    Use,
    authenticate::{admit, finish_rotation},
};
use crate::platform::{api::Call, settings};

pub const PREFIX: &str = Prefix::Tokens.as_str();
/// How stale `last_used_at` may get before a request pays to write it.
const LAST_USED_STEP_SECONDS: i64 = 3600;
const DEFAULT_MAX_HOSTS: u32 = 1000;

pub type MaxHosts = Bounded<0, 100_000>;

#[derive(Clone, Serialize, Deserialize)]
pub struct ApiToken {
    pub id: RecordId,
    pub name: Label,
    /// `None` means full access: the token was stored or imported without scopes.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub scopes: Option<Vec<String>>,
    #[serde(default)]
    pub customers: Reach,
    pub secrets: Secrets,
    /// How many hosts it may register as a shared token. `None` follows the default.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub max_hosts: Option<MaxHosts>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub made_by: Option<Actor>,
    #[serde(default)]
    pub imported: bool,
    pub created_at: Timestamp,
    pub expires_at: Option<Timestamp>,
    pub last_used_at: Option<Timestamp>,
    /// A revoked token's record stays, so that importing the same hash again cannot bring it back.
    pub revoked_at: Option<Timestamp>,
}

impl ApiToken {
    pub fn new(id: RecordId, name: Label, scopes: Option<ScopeList>, digest: Digest, call: &Call) -> Self {
        Self {
            id,
            name,
            scopes: scopes.map(ScopeList::into_names),
            customers: Reach::FLEET,
            secrets: Secrets::new(digest, call.now),
            max_hosts: None,
            made_by: Some(call.caller.actor()),
            imported: false,
            created_at: call.now,
            expires_at: None,
            last_used_at: None,
            revoked_at: None,
        }
    }

    pub fn scope_names(&self) -> Vec<String> {
        self.scopes.clone().unwrap_or_else(|| ScopeList::everything().into_names())
    }

    pub fn max_hosts(&self) -> MaxHosts {
        self.max_hosts.unwrap_or(MaxHosts::clamped(DEFAULT_MAX_HOSTS))
    }

    pub fn is_made_by(&self, maker: &Maker) -> bool {
        maker.was(self.made_by.as_ref(), self.created_at)
    }

    pub fn revoke(&mut self, now: Timestamp) {
        self.secrets.revoke();
        self.revoked_at = Some(now);
    }

    fn needs_use_noted(&self, now: Timestamp) -> bool {
        self.last_used_at.is_none_or(|at| now.seconds_since(at) >= LAST_USED_STEP_SECONDS)
    }
}

impl HoldsCredentials for ApiToken {
    fn key(&self) -> ObjectKey<Self> {
        key(&self.id)
    }

    /// Revokes an expired token too, since extending its expiry would bring it back.
    fn revoke_from(&mut self, maker: &Maker, now: Timestamp) -> Vec<Credential> {
        let kind = if self.revoked_at.is_none() && self.is_made_by(maker) {
            self.revoke(now);
            Some(Kind::ApiToken)
        } else {
            self.secrets.revoke_issued(|actor, at| maker.was(Some(actor), at), now).then_some(Kind::RotatedApiToken)
        };
        Vec::from_iter(kind.map(|kind| kind.of(&self.id, &self.name, None)))
    }
}

pub fn key(id: &RecordId) -> ObjectKey<ApiToken> {
    ObjectKey::new(format!("{PREFIX}{id}.json"))
}

pub(super) async fn authenticate(call: &Call, id: &str, digest: Digest, usage: Use) -> ApiResult<Caller> {
    let key = key(&id.parse().map_err(|_| refusal::unknown())?);
    let stored = call.hub.records.load(&key).await?.ok_or_else(refusal::unknown)?;
    accept(call, stored, digest, usage).await
}

/// An imported token has no id in it, so its record is named after its hash.
pub(super) async fn authenticate_imported(call: &Call, digest: Digest, usage: Use) -> ApiResult<Option<Caller>> {
    if !settings::cached(&call.hub).await?.accept_imported_tokens {
        return Ok(None);
    }
    match call.hub.records.load(&key(&RecordId::of_bytes(&digest.0))).await? {
        Some(stored) => accept(call, stored, digest, usage).await.map(Some),
        None => Ok(None),
    }
}

async fn accept(call: &Call, stored: Stored<ApiToken>, digest: Digest, usage: Use) -> ApiResult<Caller> {
    let token = stored.data().clone();
    let identity = Identity::ApiToken { id: token.id.clone(), name: token.name.clone() };
    let caller = Caller::new(identity, Scope::granted_by(&token.scope_names()), token.customers.clone());
    let caller = admit(call, Caller { expires_at: token.expires_at, ..caller }, &token.secrets, digest)?;
    if let Err(error) = note_use(call, stored).await {
        tracing::warn!(%error, "a token's last use was not recorded");
    }
    let event = || call.event("token.rotation_finished", &token.id);
    finish_rotation(call, caller, &key(&token.id), |token| &mut token.secrets, digest, usage, event).await
}

async fn note_use(call: &Call, stored: Stored<ApiToken>) -> StoreResult<()> {
    let edit = |token: Option<ApiToken>| {
        let used = |token| Edit::write(ApiToken { last_used_at: Some(call.now), ..token }, ());
        Ok(token.filter(|token| token.needs_use_noted(call.now)).map_or(Edit::keep(()), used))
    };
    call.hub.records.update_from(&key(&stored.data().id), Some(stored), edit).await
}
