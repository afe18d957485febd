//! The hub's short-lived token: a JWT under Ed25519 that allows one request to one agent.
//!
//! Nothing here knows what a scope means, so any way into an agent can use it.

use std::ops::RangeInclusive;

use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD};
use serde::{Deserialize, Serialize, de::DeserializeOwned};

use super::MAX_ID_BYTES;
use crate::{Timestamp, digest::sha256, signed::PublicKey};

pub const ISSUER: &str = "cairn-hub";
/// How long the hub makes a token valid for.
pub const LIFETIME_SECONDS: i64 = 60;
/// How far outside a token's lifetime an agent's clock may be, either way.
pub const CLOCK_TOLERANCE_SECONDS: i64 = 60;
const ACCEPTED_LIFETIMES: RangeInclusive<i64> = 30..=120;
const MAX_TOKEN_BYTES: usize = 4 << 10;

/// An unknown claim is refused: it could be a restriction.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Claims {
    pub iss: String,
    /// See [`Claims::audience`].
    pub aud: String,
    pub host: String,
    /// The container or guest. Empty for the host itself.
    pub vmid: String,
    pub scope: String,
    pub iat: i64,
    pub exp: i64,
    /// The id of the request. Every token for the same command has the same id.
    pub jti: String,
    pub body_sha256: String,
}

#[derive(Deserialize)]
struct Header {
    alg: String,
}

/// The agent that a token must be addressed to, and the hub's key that this agent has pinned.
pub struct Addressee<'a> {
    pub host: &'a str,
    /// The identity that the agent made for itself.
    pub agent: &'a str,
    pub key: &'a PublicKey,
}

/// Only [`authenticate`] makes one. What is left to check is [`Grant::allows`], and that [`Grant::id`] is new.
#[derive(Debug)]
pub struct Grant(Claims);

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Refusal {
    #[error("the token cannot be read: {0}")]
    Malformed(String),
    #[error("the token is not signed by the command key that this agent has pinned")]
    Signature,
    #[error("the token's alg is not EdDSA")]
    Algorithm,
    #[error("the token's iss is not the hub")]
    OtherIssuer,
    #[error("the token's aud is another agent, or this one before it lost its state")]
    OtherAgent,
    #[error("the token's host is another host")]
    OtherHost,
    #[error("the token's exp is not 30 to 120 s after its iat")]
    Lifetime,
    /// By how much the clock is before `iat`.
    #[error(
        "clock drift: this machine's clock is {seconds} s behind the hub's, and {CLOCK_TOLERANCE_SECONDS} s are tolerated"
    )]
    Early { seconds: i64 },
    /// By how much the clock is after `iat`.
    #[error(
        "the token has expired: unless it was held up, that is clock drift, and this machine's clock is {seconds} s \
         ahead of the hub's, where {CLOCK_TOLERANCE_SECONDS} s are tolerated"
    )]
    Expired { seconds: i64 },
    #[error("the token's jti is not the id of this request")]
    OtherId,
    #[error("the token's body_sha256 is not the hash of this body")]
    OtherBody,
    #[error("the token's scope does not allow this")]
    OtherScope,
    #[error("the token's vmid is another target")]
    OtherTarget,
    #[error("the command is dated in the future: the hub's clock was wrong")]
    Postdated,
    /// The body is signed, and is no command that this version knows.
    #[error("this agent knows no such command: {0}")]
    Unreadable(String),
}

impl Claims {
    /// The audience includes the agent's identity. An agent that loses its record of commands also gets a new identity,
    /// so it refuses the old tokens and runs nothing twice.
    pub fn audience(agent: &str) -> String {
        format!("cairn-agent:{agent}")
    }
}

/// The algorithm is never chosen by the token, and nothing in it is parsed before its signature is checked.
pub fn authenticate(token: &str, body: &[u8], to: &Addressee, now: Timestamp) -> Result<Grant, Refusal> {
    let claims = open(token, to.key)?;
    let require = |holds: bool, otherwise: Refusal| holds.then_some(()).ok_or(otherwise);
    require(claims.iss == ISSUER, Refusal::OtherIssuer)?;
    require(claims.host.eq_ignore_ascii_case(to.host), Refusal::OtherHost)?;
    require(claims.aud == Claims::audience(to.agent), Refusal::OtherAgent)?;
    require(ACCEPTED_LIFETIMES.contains(&claims.exp.saturating_sub(claims.iat)), Refusal::Lifetime)?;
    let age = now.seconds().saturating_sub(claims.iat);
    require(age >= -CLOCK_TOLERANCE_SECONDS, Refusal::Early { seconds: age.saturating_neg() })?;
    require(now.seconds() < claims.exp.saturating_add(CLOCK_TOLERANCE_SECONDS), Refusal::Expired { seconds: age })?;
    require((1..=MAX_ID_BYTES).contains(&claims.jti.len()), Refusal::OtherId)?;
    require(claims.body_sha256 == sha256(body), Refusal::OtherBody)?;
    Ok(Grant(claims))
}

fn open(token: &str, key: &PublicKey) -> Result<Claims, Refusal> {
    let not_a_jwt = || Refusal::Malformed("it is not a JWT of at most 4 KiB".into());
    let (signed, signature) =
        token.rsplit_once('.').filter(|_| token.len() <= MAX_TOKEN_BYTES).ok_or_else(not_a_jwt)?;
    let (header, claims) = signed.split_once('.').ok_or_else(not_a_jwt)?;
    if !BASE64_URL_SAFE_NO_PAD.decode(signature).is_ok_and(|signature| key.has_signed(signed.as_bytes(), &signature)) {
        return Err(Refusal::Signature);
    }
    if decode::<Header>(header)?.alg != "EdDSA" {
        return Err(Refusal::Algorithm);
    }
    decode(claims)
}

fn decode<T: DeserializeOwned>(part: &str) -> Result<T, Refusal> {
    let json = BASE64_URL_SAFE_NO_PAD.decode(part).map_err(|_| Refusal::Malformed("it is not base64url".into()))?;
    serde_json::from_slice(&json).map_err(|fault| Refusal::Malformed(fault.to_string()))
}

impl Grant {
    pub fn claims(&self) -> &Claims {
        &self.0
    }

    pub fn id(&self) -> &str {
        &self.0.jti
    }

    /// Both must be exactly the token's. There is no wildcard and no list.
    pub fn allows(&self, scope: &str, target: &str) -> Result<(), Refusal> {
        if self.0.scope != scope {
            Err(Refusal::OtherScope)
        } else if self.0.vmid != target {
            Err(Refusal::OtherTarget)
        } else {
            Ok(())
        }
    }
}
