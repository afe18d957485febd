//! Authenticates a service account by its JWT.

pub mod jwt;

use cairn_model::{
    ApiResult, Caller, Identity, Reach,
    access::{
        account::{Account, key},
        refusal,
        secrets::Digest,
    },
};
use cairn_protocol::Timestamp;
use cairn_store::StoreResult;

use self::jwt::Claims;
use super::{
    Use,
    authenticate::{admit, finish_rotation},
};
use crate::platform::{api::Call, hub::Hub};

pub use jwt::verify;

pub(super) async fn authenticate(call: &Call, claims: &Claims, digest: Digest, usage: Use) -> ApiResult<Caller> {
    let expires_at = Timestamp::from_seconds(claims.exp);
    if expires_at <= call.now {
        return Err(refusal::expired());
    }
    let key = key(&claims.identity_id);
    let account = call.hub.records.read(&key).await?.ok_or_else(refusal::revoked)?;
    let caller = Caller::new(Identity::Account(Box::new(account.clone())), Vec::new(), Reach::nothing());
    // The hub signed this token, so if the record does not know it, it has been revoked.
    let caller = admit(call, Caller { expires_at: Some(expires_at), ..caller }, &account.secrets, digest);
    let caller = caller.map_err(|_| refusal::revoked())?;
    if makers_live_until(&call.hub, &account).await? <= call.now {
        return Err(refusal::revoked());
    }
    let event = || call.event("service_account.rotation_finished", &account.id);
    finish_rotation(call, caller, &key, |account| &mut account.secrets, digest, usage, event).await
}

/// When the first of the accounts that created this one expires. A revoked or deleted one counts as long expired.
pub async fn makers_live_until(hub: &Hub, account: &Account) -> StoreResult<Timestamp> {
    let read = |key| async move { hub.records.read(&key).await };
    let makers = cairn_store::read_together(account.makers.iter().map(key).map(read).collect()).await?;
    let end_of = |maker: Option<Account>| {
        maker.filter(|maker| maker.revoked_at.is_none()).map_or(Timestamp::MIN, |maker| maker.expires_at)
    };
    Ok(makers.into_iter().map(end_of).min().unwrap_or(Timestamp::MAX))
}
