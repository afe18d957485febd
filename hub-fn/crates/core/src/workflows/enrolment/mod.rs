//! `POST /enrol`: a machine trades a passphrase or an enrolment token for a token of its own.

pub mod passphrase;
pub mod restore;
pub mod tokens;

use cairn_model::{
    Actor, ApiError, ApiResult, CustomerId, Host, HostId, HostName, RecordId, Tags,
    access::secrets::{Digest, Rotation},
    host,
};
use cairn_protocol::{
    credentials::{Enrol, Enrolled},
    token::Token,
};
use cairn_store::Edit;
use serde_json::json;

use crate::{
    control::{operator_keys, recovery::window},
    platform::{
        Call, Created, Json,
        audit::{self, Audited},
        hosts,
    },
    telemetry::reports::head,
    workflows::hosts::lifecycle::{self, Origin},
};

const MIN_ATTEMPT_CHARS: usize = 32;

/// What a passphrase or an enrolment token entitles its holder to.
struct Permit {
    customer: CustomerId,
    tags: Tags,
    by: Actor,
    /// The enrolment token whose uses this counts against.
    counted: Option<RecordId>,
}

pub async fn enrol(call: Call, Json(request): Json<Enrol>) -> ApiResult<Created<Enrolled>> {
    if request.restore {
        return restore::enrol(&call, &request).await.map(Created);
    }
    let name: HostName = request.name.parse().map_err(ApiError::invalid)?;
    check_attempt(&request)?;
    if request.enrolment_token.as_ref().and_then(window::host_of).is_some() {
        return Err(ApiError::invalid("this token can only restore a host: enrol with --restore"));
    }
    let permit = permit(&call, &request).await?;
    let keys = operator_keys::to_pin(&call.hub, request.fingerprints.as_ref()).await?;

    let id = HostId::new(permit.customer.clone(), name);
    let token = hosts::mint_token(&call, &id);
    // The attempt is bound to the host's name, so that one use of a token cannot enrol many hosts.
    let attempt = request.attempt.map(|secret| Digest::of(&Token::new(format!("{} {}", id.key(), secret.expose()))));
    let (key, digest, by) = (host::key(&id), Digest::of(&token), permit.by.clone());
    let host = match call.hub.records.read(&key).await?.filter(Host::is_live) {
        Some(host) => retry(&call, &host, attempt, digest, by).await?,
        None => match create(&call, id, permit, attempt, digest).await {
            // The request that won the race may be an earlier try of this same attempt.
            Err(lost) if lost.code == "already_exists" => {
                retry(&call, &call.hub.records.read(&key).await?.ok_or(lost)?, attempt, digest, by).await?
            }
            created => created?,
        },
    };
    Ok(Created(Enrolled { host: host.id.to_string(), token, keys }))
}

fn check_attempt(request: &Enrol) -> ApiResult<()> {
    if request.attempt.as_ref().is_some_and(|attempt| attempt.expose().len() < MIN_ATTEMPT_CHARS) {
        return Err(ApiError::invalid(format!("attempt must be {MIN_ATTEMPT_CHARS} random characters or more")));
    }
    Ok(())
}

async fn permit(call: &Call, request: &Enrol) -> ApiResult<Permit> {
    match (&request.passphrase, &request.enrolment_token) {
        (Some(words), None) => passphrase::check(call, request.customer.as_deref(), words).await,
        (None, Some(token)) => tokens::check(call, request.customer.as_deref(), token).await,
        (None, None) => Err(ApiError::unauthorized("missing_credentials", "give passphrase or enrolment_token")),
        (Some(_), Some(_)) => Err(ApiError::invalid("give passphrase or enrolment_token, not both")),
    }
}

async fn create(call: &Call, id: HostId, permit: Permit, attempt: Option<Digest>, token: Digest) -> ApiResult<Host> {
    let created = lifecycle::create(call, id.clone(), permit.tags, Origin::Enrolment { token, attempt, by: permit.by });
    tokens::counting(call, permit.counted.as_ref(), attempt.unwrap_or(token), &id, created).await
}

/// Handles an enrolment for a host that exists. Only the attempt that created it gets a new token, and only until the
/// host reports, which shows that the first reply arrived.
async fn retry(call: &Call, host: &Host, attempt: Option<Digest>, token: Digest, by: Actor) -> ApiResult<Host> {
    let taken = || {
        let advice = "enrolling never takes over a host: choose another name, or have an operator delete it";
        ApiError::conflict("already_exists", format!("a host named {} exists already, and {advice}", host.id.name()))
    };
    let is_own = |host: &Host| host.is_live() && attempt.is_some() && host.enrolment_attempt == attempt;
    if !is_own(host) || head::read(&call.hub, &host.id).await?.latest_of(host).is_some() {
        return Err(taken());
    }
    host.check_not_blocked()?;
    audit::commit(&call.hub, &host::key(&host.id), |host| {
        let mut host = host.filter(is_own).ok_or_else(taken)?;
        // The token is staged: otherwise a delayed first request would revoke the token that the machine saved from its
        // retry.
        host.secrets.rotate(token, Rotation::Staged, call.now);
        let event = call.event("host.rotate", &host.id).under(host.id.customer()).by(by.clone());
        Ok(Edit::write(host.clone(), host).audited(event.with(json!({"cause": "enrolment retried"}))))
    })
    .await
}
