//! Turns the credential in a request into a [`Caller`].

use axum::http::header;
use cairn_model::{
    ApiError, ApiResult, Caller, Host, HostId, Identity, Reach, Scope,
    access::{
        refusal,
        secrets::{Digest, Secrets, TokenStatus},
    },
    host,
};
use cairn_protocol::token::{Token, TokenKind};
use cairn_store::{Edit, ObjectKey};
use serde::{Serialize, de::DeserializeOwned};

use super::{accounts, tokens, users};
use crate::platform::{
    api::Call,
    audit::{self, Audited, Event},
};

/// Whether a request counts as using its token.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Use {
    Real,
    /// Does not count as a use, so a new token can be tested without retiring the old one.
    Trial,
}

pub async fn authenticate(call: &Call, usage: Use) -> ApiResult<Caller> {
    let login = call.cookie(users::login::COOKIE).map(Token::new);
    let bearer = call.header(header::AUTHORIZATION).and_then(|value| value.trim().split_once(' '));
    // Ignore other schemes: a proxy in front of the hub may have asked for Basic.
    let bearer = bearer.filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer"));
    let token = match (bearer, login) {
        (Some((_, token)), _) => Token::new(token.trim()),
        (None, Some(login)) => return users::login::authenticate(call, &login).await,
        (None, None) => return Err(refusal::missing()),
    };
    match token.parts() {
        Some((TokenKind::Host, id)) => as_host(call, id, Digest::of(&token), usage).await,
        Some((TokenKind::Api, id)) => tokens::authenticate(call, id, Digest::of(&token), usage).await,
        Some((TokenKind::Guest, id)) => super::guest::authenticate(call, id, Digest::of(&token)).await,
        Some((TokenKind::Execution, id)) => super::execution::authenticate(call, id, Digest::of(&token)).await,
        Some((TokenKind::Enrolment | TokenKind::Login | TokenKind::Local, _)) => Err(refusal::unknown()),
        None => match accounts::verify(&call.hub.keys, &token) {
            Ok(claims) => accounts::authenticate(call, &claims, Digest::of(&token), usage).await,
            Err(fault) => tokens::authenticate_imported(call, Digest::of(&token), usage).await?.ok_or(fault),
        },
    }
}

async fn as_host(call: &Call, id: &str, digest: Digest, usage: Use) -> ApiResult<Caller> {
    let key = host::key(&id.parse::<HostId>().map_err(|_| refusal::unknown())?);
    let host = call.hub.records.read(&key).await?.ok_or_else(refusal::unknown)?;
    let identity = Identity::Host { host: Box::new(host.clone()), token: digest };
    let caller = Caller::new(identity, vec![Scope::HostReport, Scope::DockerReport], Reach::nothing());
    let caller = admit(call, caller, &host.secrets, digest)?;
    host.check_not_blocked()?;
    let event = || call.event("host.rotation_finished", &host.id).under(host.id.customer());
    finish_rotation(call, caller, &key, |host: &mut Host| &mut host.secrets, digest, usage, event).await
}

/// Admits `caller` if `digest` is one of the tokens that work.
pub(super) fn admit(call: &Call, caller: Caller, secrets: &Secrets, digest: Digest) -> ApiResult<Caller> {
    match secrets.status(digest, call.now) {
        TokenStatus::Valid { .. } if caller.expires_at.is_some_and(|at| at <= call.now) => Err(refusal::expired()),
        TokenStatus::Valid { pending, issued_at } => Ok(Caller { pending, issued_at: Some(issued_at), ..caller }),
        TokenStatus::Retired => Err(refusal::revoked()),
        TokenStatus::Unknown => Err(refusal::unknown()),
    }
}

/// The first real use of a new token retires the old one, before the request is answered.
pub(super) async fn finish_rotation<T: Serialize + DeserializeOwned + Clone>(
    call: &Call,
    caller: Caller,
    key: &ObjectKey<T>,
    secrets_of: impl Fn(&mut T) -> &mut Secrets,
    digest: Digest,
    usage: Use,
    event: impl Fn() -> Event,
) -> ApiResult<Caller> {
    if !caller.pending || usage == Use::Trial {
        return Ok(caller);
    }
    audit::commit(&call.hub, key, |record| {
        let mut record = record.ok_or_else(refusal::revoked)?;
        if secrets_of(&mut record).promote(digest, call.now) {
            return Ok(Edit::write(record, ()).audited(event().by(caller.actor())));
        }
        Ok::<_, ApiError>(Edit::keep(()))
    })
    .await?;
    Ok(Caller { pending: false, ..caller })
}
