//! Mints tokens, and tracks their hashes through a rotation. A token itself is never stored.

use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD};
use cairn_protocol::{
    Timestamp,
    token::{Token, TokenKind},
};
use cairn_store::ambient::Entropy;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use sha2::{Digest as _, Sha256};
use subtle::ConstantTimeEq;

use crate::{
    actor::Actor,
    error::{ApiError, ApiResult},
    fields::{Bounded, Seconds},
};

/// The limit on pending tokens. Those that the credential requested itself are counted apart from the others.
const MAX_PENDING: usize = 16;
/// How many retired hashes are kept. They serve only to answer "revoked" rather than "unknown".
const MAX_RETIRED: usize = 8;
const DEFAULT_GRACE_SECONDS: i64 = 86_400;
/// The longest that a request takes from issuing a token to making its audit event.
const EVENT_LAG_SECONDS: i64 = 30;

pub fn mint(kind: TokenKind, record_id: &str, entropy: &(dyn Entropy + 'static)) -> Token {
    Token::new(format!("{}{record_id}_{}", kind.prefix(), BASE64_URL_SAFE_NO_PAD.encode(entropy.bytes::<32>())))
}

/// A SHA-256, compared in constant time.
#[derive(Clone, Copy, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(try_from = "String", into = "String")]
#[schemars(extend("pattern" = "^[0-9a-fA-F]{64}$"))]
pub struct Digest(pub [u8; 32]);

impl Digest {
    pub fn of(token: &Token) -> Self {
        Self(Sha256::digest(token.expose()).into())
    }
}

impl PartialEq for Digest {
    fn eq(&self, other: &Self) -> bool {
        self.0.ct_eq(&other.0).into()
    }
}

impl From<Digest> for String {
    fn from(digest: Digest) -> Self {
        hex::encode(digest.0)
    }
}

impl TryFrom<String> for Digest {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        hex::FromHex::from_hex(text).map(Self).map_err(|_| "a SHA-256 is 64 hex digits")
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Rotation {
    Immediate,
    /// The old token works until the new one is first used, or until this time.
    Graceful(Timestamp),
    /// The old token works until the new one is first used, however long that takes. A rotation that is abandoned
    /// half-way therefore locks nobody out.
    Staged,
}

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(extend("anyOf" = [
    {"properties": {"grace_seconds": {"type": "null"}}},
    {"properties": {"mode": {"enum": ["graceful", null]}}},
]))]
pub struct RotationRequest {
    /// `immediate` by default, or `graceful` when `grace_seconds` is given.
    pub mode: Option<RotationMode>,
    /// For `graceful`: how long the old token may go on. A day by default.
    pub grace_seconds: Option<Seconds<1, 2_592_000>>,
}

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum RotationMode {
    Immediate,
    Graceful,
    Staged,
}

impl RotationRequest {
    pub fn rotation(&self, now: Timestamp) -> ApiResult<Rotation> {
        match (&self.mode, self.grace_seconds) {
            (None | Some(RotationMode::Immediate), None) => Ok(Rotation::Immediate),
            (Some(RotationMode::Staged), None) => Ok(Rotation::Staged),
            (None | Some(RotationMode::Graceful), grace) => {
                Ok(Rotation::Graceful(now.plus_seconds(grace.map_or(DEFAULT_GRACE_SECONDS, Bounded::wide))))
            }
            _ => Err(ApiError::invalid("grace_seconds goes only with the mode graceful")),
        }
    }
}

/// The token hashes of one credential. They are in one record, so one write rotates it.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Secrets {
    current: Option<Issued>,
    /// New tokens that have not taken over yet, oldest first. There can be several, since a rotation that died after
    /// installing its token may be run again.
    pending: Vec<Issued>,
    retired: Vec<Digest>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
struct Issued {
    sha256: Digest,
    issued_at: Timestamp,
    /// The end of the grace period, when this token retires the earlier ones even if it has not been used.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    takes_over_at: Option<Timestamp>,
    /// `None` for a credential's first token.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    issued_to: Option<Holder>,
}

/// Who requested a replacement token, and so received it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Holder {
    /// The holder of the current token, who may be a thief. Such a replacement is revoked with that token, and never
    /// displaces one that was issued to someone else.
    Itself,
    Other(Actor),
}

impl Issued {
    fn is_self_made(&self) -> bool {
        self.issued_to == Some(Holder::Itself)
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum TokenStatus {
    Valid { pending: bool, issued_at: Timestamp },
    Retired,
    Unknown,
}

impl Secrets {
    pub fn new(digest: Digest, now: Timestamp) -> Self {
        let mut secrets = Self::default();
        secrets.rotate(digest, Rotation::Immediate, now);
        secrets
    }

    pub fn status(&self, digest: Digest, now: Timestamp) -> TokenStatus {
        let settled = self.settled(now);
        let mut valid =
            settled.current.iter().map(|one| (one, false)).chain(settled.pending.iter().map(|one| (one, true)));
        match valid.find(|(issued, _)| issued.sha256 == digest) {
            Some((issued, pending)) => TokenStatus::Valid { pending, issued_at: issued.issued_at },
            None if settled.retired.contains(&digest) => TokenStatus::Retired,
            None => TokenStatus::Unknown,
        }
    }

    pub fn has_current(&self, now: Timestamp) -> bool {
        self.settled(now).current.is_some()
    }

    /// When the token in force was issued.
    pub fn issued_at(&self) -> Option<Timestamp> {
        self.current.as_ref().map(|issued| issued.issued_at)
    }

    pub fn is_rotating(&self, now: Timestamp) -> bool {
        !self.settled(now).pending.is_empty()
    }

    pub fn rotate(&mut self, digest: Digest, rotation: Rotation, now: Timestamp) {
        self.rotate_for(None, digest, rotation, now);
    }

    pub fn rotate_for(&mut self, issued_to: Option<Holder>, digest: Digest, rotation: Rotation, now: Timestamp) {
        *self = self.settled(now);
        let takes_over_at = if let Rotation::Graceful(deadline) = rotation { Some(deadline) } else { None };
        let issued = Issued { sha256: digest, issued_at: now, takes_over_at, issued_to };
        let is_rival = |index: &usize| self.pending[*index].is_self_made() == issued.is_self_made();
        let rivals: Vec<usize> = (0..self.pending.len()).filter(is_rival).collect();
        self.pending.push(issued);
        if rotation == Rotation::Immediate {
            self.promote_at(self.pending.len() - 1);
        } else if rivals.len() >= MAX_PENDING {
            // Prefer to drop a token without a deadline: dropping a deadline would let the old token outlive it.
            let oldest = rivals.iter().find(|index| self.pending[**index].takes_over_at.is_none());
            let dropped = self.pending.remove(*oldest.unwrap_or(&rivals[MAX_PENDING - 1]));
            self.retire([dropped]);
        }
    }

    /// Makes a pending token the current one, and retires those that it replaces. False if it was not pending.
    pub fn promote(&mut self, digest: Digest, now: Timestamp) -> bool {
        *self = self.settled(now);
        self.pending.iter().position(|issued| issued.sha256 == digest).map(|index| self.promote_at(index)).is_some()
    }

    pub fn revoke(&mut self) {
        let all: Vec<Issued> = self.current.take().into_iter().chain(self.pending.drain(..)).collect();
        self.retire(all);
    }

    /// Retires the pending tokens whose holder and time of issue match `is_theirs`. True if there were any.
    pub fn revoke_pending(&mut self, is_theirs: impl Fn(&Actor, Timestamp) -> bool, now: Timestamp) -> bool {
        *self = self.settled(now);
        let mut ended = Vec::new();
        self.pending.retain_mut(|issued| {
            if !matches!(&issued.issued_to, Some(Holder::Other(actor)) if is_theirs(actor, issued.issued_at)) {
                return true;
            }
            ended.push(issued.clone());
            // An entry with a deadline stays, under a hash that no token has, so the old token still ends on time.
            (issued.sha256, issued.issued_to) = (Digest([0; 32]), None);
            issued.takes_over_at.is_some()
        });
        let were_any = !ended.is_empty();
        self.retire(ended);
        were_any
    }

    /// Like [`Self::revoke_pending`], but also retires the current token if it matches, with those that it requested.
    pub fn revoke_issued(&mut self, is_theirs: impl Fn(&Actor, Timestamp) -> bool, now: Timestamp) -> bool {
        let were_pending = self.revoke_pending(&is_theirs, now);
        let is_held = |it: &mut Issued| matches!(&it.issued_to, Some(Holder::Other(by)) if is_theirs(by, it.issued_at));
        let Some(current) = self.current.take_if(is_held) else { return were_pending };
        let staged: Vec<Issued> = self.pending.extract_if(.., |issued| issued.is_self_made()).collect();
        self.retire(staged.into_iter().chain([current]));
        true
    }

    /// Records the holder of the token that an audit event at `at` describes. True if the holder was unknown.
    pub fn attribute(&mut self, at: Timestamp, holder: &Holder) -> bool {
        let latest = self.current.iter_mut().chain(&mut self.pending).rfind(|issued| issued.issued_at <= at);
        let unknown = latest.filter(|it| it.issued_to.is_none() && at.seconds_since(it.issued_at) <= EVENT_LAG_SECONDS);
        unknown.map(|issued| issued.issued_to = Some(holder.clone())).is_some()
    }

    /// These secrets with the passed deadlines applied, so that a deadline takes effect without a write.
    pub fn settled(&self, now: Timestamp) -> Self {
        let mut settled = self.clone();
        if let Some(index) = self.pending.iter().rposition(|issued| issued.takes_over_at.is_some_and(|at| at <= now)) {
            settled.promote_at(index);
        }
        settled
    }

    fn promote_at(&mut self, index: usize) {
        let promoted = self.pending.remove(index);
        let superseded = if promoted.is_self_made() { 0 } else { index };
        let mut ended: Vec<Issued> = self.pending.drain(..superseded).collect();
        ended.extend(self.pending.extract_if(.., |issued| issued.is_self_made()));
        ended.extend(self.current.replace(promoted));
        self.retire(ended);
    }

    fn retire(&mut self, issued: impl IntoIterator<Item = Issued>) {
        self.retired.extend(issued.into_iter().map(|issued| issued.sha256));
        self.retired.drain(..self.retired.len().saturating_sub(MAX_RETIRED));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn at(seconds: i64) -> Timestamp {
        Timestamp::from_seconds(seconds)
    }

    fn working(secrets: &Secrets, now: i64) -> Vec<u8> {
        (1..40).filter(|&n| matches!(secrets.status(Digest([n; 32]), at(now)), TokenStatus::Valid { .. })).collect()
    }

    #[test]
    fn a_graceful_rotation_ends_at_its_deadline_without_a_write() {
        let mut secrets = Secrets::new(Digest([1; 32]), at(0));
        secrets.rotate(Digest([2; 32]), Rotation::Graceful(at(100)), at(1));
        assert_eq!((working(&secrets, 99), working(&secrets, 100)), (vec![1, 2], vec![2]));
        assert_eq!(secrets.status(Digest([1; 32]), at(100)), TokenStatus::Retired);
    }

    #[test]
    fn using_a_staged_token_retires_only_those_before_it() {
        let mut secrets = Secrets::new(Digest([1; 32]), at(0));
        (2..=4).for_each(|n| secrets.rotate(Digest([n; 32]), Rotation::Staged, at(1)));
        assert_eq!(working(&secrets, 1_000_000_000), [1, 2, 3, 4]);
        assert!(secrets.promote(Digest([3; 32]), at(2)));
        assert_eq!(working(&secrets, 2), [3, 4]);
        secrets.rotate(Digest([5; 32]), Rotation::Immediate, at(3));
        assert!(!secrets.promote(Digest([4; 32]), at(3)));
        assert_eq!(working(&secrets, 3), [5]);
    }

    #[test]
    fn staging_many_tokens_cannot_cancel_a_deadline() {
        let mut secrets = Secrets::new(Digest([1; 32]), at(0));
        secrets.rotate(Digest([2; 32]), Rotation::Graceful(at(100)), at(1));
        (3..40).for_each(|n| secrets.rotate(Digest([n; 32]), Rotation::Staged, at(2)));
        assert_eq!(working(&secrets, 100)[0], 2);
    }

    fn stage_own(secrets: &mut Secrets, number: u8) {
        secrets.rotate_for(Some(Holder::Itself), Digest([number; 32]), Rotation::Staged, at(2));
    }

    /// Token 1 has leaked, and 2 is its rightful replacement. The thief stages tokens, and uses some of them.
    #[test]
    fn nothing_that_the_old_token_does_outlasts_a_rotation_or_ends_the_new_token() {
        for seed in 0..500 {
            let (mut random, mut secrets) = (fastrand::Rng::with_seed(seed), Secrets::new(Digest([1; 32]), at(0)));
            let (rotated_at, is_graceful, use_one_in) = (random.u8(3..40), random.bool(), random.u8(1..60));
            let rotation = if is_graceful { Rotation::Graceful(at(100)) } else { Rotation::Staged };
            for number in 3..40 {
                if number == rotated_at {
                    secrets.rotate(Digest([2; 32]), rotation, at(2));
                }
                stage_own(&mut secrets, number);
                if random.u8(..use_one_in) == 0 {
                    secrets.promote(Digest([random.u8(3..=number); 32]), at(2));
                }
            }
            if is_graceful {
                assert_eq!(working(&secrets, 100), [2], "seed {seed}");
            }
            assert!(secrets.promote(Digest([2; 32]), at(3)), "seed {seed}");
            assert_eq!(working(&secrets, 3), [2], "seed {seed}");
        }
    }

    #[test]
    fn of_two_tokens_that_one_token_staged_the_first_to_be_used_ends_the_other() {
        for used in [2, 3] {
            let mut secrets = Secrets::new(Digest([1; 32]), at(0));
            (2..=3).for_each(|number| stage_own(&mut secrets, number));
            secrets.promote(Digest([used; 32]), at(3));
            assert_eq!(working(&secrets, 3), [used]);
        }
    }

    #[test]
    fn revoking_a_waiting_token_keeps_its_deadline() {
        let mut secrets = Secrets::new(Digest([1; 32]), at(0));
        let eva = Holder::Other(Actor::new("user", "eva", "eva"));
        secrets.rotate_for(Some(eva), Digest([2; 32]), Rotation::Graceful(at(100)), at(1));
        assert_eq!([(); 2].map(|()| secrets.revoke_pending(|actor, _| actor.id == "eva", at(2))), [true, false]);
        assert_eq!(working(&secrets, 99), [1]);
        assert_eq!(secrets.status(Digest([1; 32]), at(100)), TokenStatus::Retired);
    }
}
