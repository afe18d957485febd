//! A new machine takes a lost host's place, through the window that an operator has opened.
//!
//! It first reads the escrows, so that it can try the recovery code before anything changes.

use cairn_model::{
    Actor, ApiError, ApiResult, Host, HostId,
    access::secrets::{Digest, Rotation},
    host::{self, restore_window},
};
use cairn_protocol::{
    Timestamp,
    credentials::{Enrol, Enrolled},
    escrow::Escrows,
    token::Token,
};
use cairn_store::Edit;
use serde_json::json;

use super::{Permit, tokens};
use crate::{
    control::{
        operator_keys,
        ops::{self, Author, Draft, revise_with_record},
        recovery::window,
    },
    platform::{
        Call, Json,
        access::throttle::Limiter,
        audit::{self, Audited, Event},
        hosts,
    },
    telemetry::{escrows, reports::head},
};

const WHY_ENDED: &str = "the host was restored to another machine";

/// A restore request whose secret has been verified.
struct Claim {
    host: HostId,
    permit: Permit,
    /// The digest of the window's token, if that is the secret.
    token: Option<Digest>,
    attempt: Option<Digest>,
}

#[derive(Clone, Copy, PartialEq)]
enum Admission {
    First,
    /// This attempt has taken the host over already.
    Retry,
}

pub async fn escrows(call: Call, Json(request): Json<Enrol>) -> ApiResult<Json<Escrows>> {
    let claim = Claim::of(&call, &request).await?;
    let (host, _) = claim.admit(&call).await?;
    if let Some(counted) = &claim.permit.counted {
        tokens::check_use_left(&call, counted, claim.attempt).await?;
    }
    // Check the keys now, so that a mismatch is reported before anyone types the recovery code.
    operator_keys::to_pin(&call.hub, request.fingerprints.as_ref()).await?;
    let items: Vec<_> = escrows::read(&call.hub, &host.id).await?.newest_first().cloned().collect();
    let event = claim.event(&call, "restore.read_escrows").with(json!({"escrows": items.len()}));
    audit::append(&call.hub, &event).await?;
    Ok(Json(Escrows { items }))
}

pub(super) async fn enrol(call: &Call, request: &Enrol) -> ApiResult<Enrolled> {
    let claim = Claim::of(call, request).await?;
    let (host, admission) = claim.admit(call).await?;
    let keys = operator_keys::to_pin(&call.hub, request.fingerprints.as_ref()).await?;
    let (id, token) = (host.id.to_string(), hosts::mint_token(call, &host.id));
    let digest = Digest::of(&token);
    match admission {
        Admission::Retry => claim.retry(call, digest).await?,
        Admission::First => match claim.take_over_counted(call, host, digest).await {
            // The request that won the race may be an earlier try of this same attempt.
            Err(lost) if lost.code == restore_window::CLOSED => claim.retry(call, digest).await?,
            taken => taken?,
        },
    }
    Ok(Enrolled { host: id, token, keys })
}

impl Claim {
    async fn of(call: &Call, request: &Enrol) -> ApiResult<Self> {
        super::check_attempt(request)?;
        let own = request.enrolment_token.as_ref().filter(|_| request.passphrase.is_none());
        let (host, permit, token) = match own.and_then(|token| Some((window::host_of(token)?, Digest::of(token)))) {
            Some((id, digest)) => {
                let (id, permit) = by_own_token(call, request, &id, digest).await?;
                (id, permit, Some(digest))
            }
            None => {
                let name = request.name.parse().map_err(ApiError::invalid)?;
                let permit = super::permit(call, request).await?;
                (HostId::new(permit.customer.clone(), name), permit, None)
            }
        };
        // Limited, since each request is audited. The limit is per secret, not per host, so one holder cannot block
        // another.
        Limiter::target(&format!("restores by {} {}", permit.by.kind, permit.by.id)).spend(call, "restores").await?;
        let bound = |secret: &Token| Digest::of(&Token::new(format!("restore {} {}", host.key(), secret.expose())));
        Ok(Self { attempt: request.attempt.as_ref().map(bound), host, permit, token })
    }

    /// Checks the window. A refusal is audited, since someone with a valid secret asked for a host that they may not
    /// have.
    async fn admit(&self, call: &Call) -> ApiResult<(Host, Admission)> {
        let admitted = async {
            let host = call.hub.records.read(&host::key(&self.host)).await?.ok_or_else(|| self.no_window())?;
            let admission = self.judge(&host, call.now)?;
            // Once the new machine has reported, its reply was not lost, so there is no reason for a retry.
            if admission == Admission::Retry && head::read(&call.hub, &host.id).await?.has_heard_since_restore(&host) {
                host.restore_window.iter().try_for_each(|window| window.check_open(call.now))?;
            }
            ApiResult::Ok((host, admission))
        };
        let admitted = admitted.await;
        if let Some(refusal) = admitted.as_ref().err().filter(|refusal| refusal.status.is_client_error()) {
            audit::append(&call.hub, &self.event(call, "restore.refused").with(json!({"cause": refusal.code}))).await?;
        }
        admitted
    }

    fn judge(&self, host: &Host, now: Timestamp) -> ApiResult<Admission> {
        let window = host.restore_window.as_ref().filter(|_| host.is_live()).ok_or_else(|| self.no_window())?;
        if self.token.is_some_and(|token| !window.has_token(token)) {
            return Err(unknown_token());
        }
        host.check_not_blocked()?;
        if self.attempt.is_some() && host.enrolment_attempt == self.attempt && window.allows_retry(now) {
            return Ok(Admission::Retry);
        }
        window.check_open(now)?;
        if window.is_token_only() && self.token.is_none() {
            let message = "this restore window admits only its own token, which was shown when it was opened";
            return Err(ApiError::forbidden("restore_token_needed", message));
        }
        Ok(Admission::First)
    }

    async fn take_over_counted(&self, call: &Call, host: Host, token: Digest) -> ApiResult<()> {
        let (counted, taken) = (self.permit.counted.as_ref(), self.take_over(call, host, token));
        tokens::counting(call, counted, self.attempt.unwrap_or(token), &self.host, taken).await
    }

    /// In one write, revokes the lost machine's token and guest keys, and ends its ops, commands and executions.
    async fn take_over(&self, call: &Call, host: Host, token: Digest) -> ApiResult<()> {
        let decide = |draft: &mut Draft| {
            let detail = json!({"ops_withdrawn": draft.managed.ops.open_ids()});
            ops::withdraw_all(draft, WHY_ENDED);
            draft.audit("restore.take_over", draft.host.clone(), detail);
        };
        let change = |host: &mut Host| {
            self.judge(host, call.now)?;
            host.take_over(token, self.attempt, WHY_ENDED, call.now)
        };
        revise_with_record(Author::of(call).by(self.permit.by.clone()), host, decide, change).await
    }

    async fn retry(&self, call: &Call, token: Digest) -> ApiResult<()> {
        audit::commit(&call.hub, &host::key(&self.host), |host| {
            let mut host = host.ok_or_else(|| self.no_window())?;
            if self.judge(&host, call.now)? != Admission::Retry {
                return Err(ApiError::conflict(
                    restore_window::CLOSED,
                    "the restore window was replaced just now: try again",
                ));
            }
            // The token is staged: otherwise a delayed first request would revoke the token that the machine saved from
            // its retry.
            host.secrets.rotate(token, Rotation::Staged, call.now);
            let event = self.event(call, "host.rotate").with(json!({"cause": "restore retried"}));
            Ok(Edit::write(host, ()).audited(event))
        })
        .await
    }

    /// The error for a missing window, which does not reveal whether the host exists.
    fn no_window(&self) -> ApiError {
        let advice = "check the name, and have an operator open one";
        ApiError::conflict("no_restore_window", format!("no restore window is open for {}: {advice}", self.host))
    }

    fn event(&self, call: &Call, action: &str) -> Event {
        call.event(action, &self.host).under(self.host.customer()).by(self.permit.by.clone())
    }
}

/// Checks a window's own token, and returns the host's id as its record spells it.
async fn by_own_token(call: &Call, request: &Enrol, id: &HostId, token: Digest) -> ApiResult<(HostId, Permit)> {
    let is_its_own = |host: &Host| host.restore_window.as_ref().is_some_and(|window| window.has_token(token));
    let id = call.hub.records.read(&host::key(id)).await?.filter(is_its_own).ok_or_else(unknown_token)?.id;
    let customer = id.customer().clone();
    if request.customer.as_ref().is_some_and(|said| !said.trim().eq_ignore_ascii_case(customer.as_str())) {
        return Err(ApiError::invalid(format!("this restore token is for the customer {customer}")));
    }
    let by = Actor::new("restore_token", &id, id.name());
    Ok((id, Permit { customer, tags: Default::default(), by, counted: None }))
}

fn unknown_token() -> ApiError {
    ApiError::unauthorized(
        "invalid_token",
        "this hub does not know the token: a newer window may have replaced its own",
    )
}
