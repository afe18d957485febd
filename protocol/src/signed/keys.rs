//! Public keys, and the set that an agent has pinned.

use std::{fmt, str::FromStr};

use base64::{
    Engine,
    prelude::{BASE64_STANDARD, BASE64_STANDARD_NO_PAD},
};
use ring::digest::{SHA256, digest};
use serde::{Deserialize, Serialize};

use super::sshsig::Reader;

const ED25519: &str = "ssh-ed25519";
const ED25519_ON_HARDWARE: &str = "sk-ssh-ed25519@openssh.com";

/// An Ed25519 key, in a file or on a hardware key. It is written as OpenSSH writes it, without a comment.
#[derive(Clone, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema), schemars(inline, with = "String"))]
pub struct PublicKey {
    blob: Vec<u8>,
    point: [u8; 32],
    /// The FIDO application of a hardware key, such as `ssh:`.
    application: Option<Vec<u8>>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
pub struct KeySet {
    /// Sign ops.
    pub operational: Vec<PublicKey>,
    /// Any one of them can sign a change of keys, and nothing else.
    pub recovery: Vec<PublicKey>,
    /// Sign release manifests. The operational keys, unless `operator_keys_file` limits some to one namespace.
    pub release: Vec<PublicKey>,
    /// How many different keys must sign.
    pub signatures_needed: u32,
}

impl PublicKey {
    pub(super) fn from_blob(blob: &[u8]) -> Option<Self> {
        let mut reader = Reader(blob);
        let (algorithm, point) = (reader.string()?, reader.string()?.try_into().ok()?);
        let application = match std::str::from_utf8(algorithm).ok()? {
            ED25519 => None,
            ED25519_ON_HARDWARE => Some(reader.string()?.to_vec()),
            _ => return None,
        };
        reader.0.is_empty().then(|| Self { blob: blob.to_vec(), point, application })
    }

    pub fn algorithm(&self) -> &'static str {
        if self.application.is_some() { ED25519_ON_HARDWARE } else { ED25519 }
    }

    /// As `ssh-keygen -l` prints it.
    pub fn fingerprint(&self) -> String {
        format!("SHA256:{}", BASE64_STANDARD_NO_PAD.encode(digest(&SHA256, &self.blob)))
    }

    /// Whether this is the key's plain Ed25519 signature of the message.
    pub fn has_signed(&self, message: &[u8], signature: &[u8]) -> bool {
        ring::signature::UnparsedPublicKey::new(&ring::signature::ED25519, self.point)
            .verify(message, signature)
            .is_ok()
    }

    /// The key as SSH encodes it, and its point. `None` for a hardware key, which can only sign.
    pub fn for_encryption(&self) -> Option<(&[u8], [u8; 32])> {
        self.application.is_none().then_some((&self.blob, self.point))
    }

    /// Whether both have the same private key. One private key can appear as several public ones, and must count once.
    pub fn shares_secret_with(&self, other: &Self) -> bool {
        self.point == other.point
    }

    pub(super) fn application(&self) -> Option<&[u8]> {
        self.application.as_deref()
    }
}

impl FromStr for PublicKey {
    type Err = &'static str;

    fn from_str(line: &str) -> Result<Self, Self::Err> {
        let key = line.split_once(' ').and_then(|(algorithm, encoded)| {
            Self::from_blob(&BASE64_STANDARD.decode(encoded).ok()?).filter(|key| key.algorithm() == algorithm)
        });
        key.ok_or("expected a public key from `ssh-keygen -t ed25519` or `-t ed25519-sk`")
    }
}

crate::text::serde_as_text!(PublicKey);

impl fmt::Display for PublicKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}", self.algorithm(), BASE64_STANDARD.encode(&self.blob))
    }
}

impl KeySet {
    /// What a change of keys names as its target, so that it applies to no other set.
    pub fn durable_id(&self) -> String {
        let role = |keys: &[PublicKey]| keys.iter().map(|key| format!("{key},")).collect::<String>();
        let listed = format!("{};{};{}", role(&self.operational), role(&self.recovery), role(&self.release));
        crate::digest::sha256(listed.as_bytes())
    }
}
