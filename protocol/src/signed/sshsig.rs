//! Checks OpenSSH's detached signatures (`PROTOCOL.sshsig`), for Ed25519 keys.
//!
//! This is only the framing. The mathematics is ring's, which the agent has already for TLS.

use std::fmt;

use base64::{Engine, prelude::BASE64_STANDARD};
use ring::digest::{SHA256, SHA512, digest};

use super::PublicKey;
use crate::text;

/// The limit on an armored signature. A real one has about 300 bytes.
pub const MAX_SIGNATURE_BYTES: usize = 2 << 10;
pub const MAX_SIGNATURES: usize = 16;
const MAGIC: &[u8] = b"SSHSIG";
const USER_WAS_PRESENT: u8 = 1;

/// Keeps a signature that was made for one purpose from serving another.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Namespace {
    Op,
    Release,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum SignatureFault {
    TooLarge,
    Malformed,
    OtherAlgorithm,
    WrongNamespace(Namespace),
    NotOverTheseBytes,
    NotTouched,
    /// With the key's fingerprint.
    NotPinned(String),
    TooFew {
        found: usize,
        needed: usize,
    },
}

impl Namespace {
    pub fn name(self) -> &'static str {
        match self {
            Self::Op => "cairn-op-v1",
            Self::Release => "cairn-release-v1",
        }
    }
}

/// The key that signed exactly this message. Anyone can make a key: it means nothing until it is found to be pinned.
pub fn signer_of(armored: &str, namespace: Namespace, message: &[u8]) -> Result<PublicKey, SignatureFault> {
    if armored.len() > MAX_SIGNATURE_BYTES {
        return Err(SignatureFault::TooLarge);
    }
    let bytes = without_armor(armored).ok_or(SignatureFault::Malformed)?;
    let [key, claimed, _reserved, hash, signature] = fields(&bytes).ok_or(SignatureFault::Malformed)?;
    let key = PublicKey::from_blob(key).ok_or(SignatureFault::OtherAlgorithm)?;
    if claimed != namespace.name().as_bytes() {
        return Err(SignatureFault::WrongNamespace(namespace));
    }
    let hashed = match hash {
        b"sha256" => digest(&SHA256, message),
        b"sha512" => digest(&SHA512, message),
        _ => return Err(SignatureFault::Malformed),
    };
    let mut signed = MAGIC.to_vec();
    // OpenSSH signs and checks the reserved field as empty, whatever the signature carries.
    for field in [claimed, &[], hash, hashed.as_ref()] {
        signed.extend((field.len() as u32).to_be_bytes().iter().chain(field));
    }
    check(&key, &signed, signature).map(|()| key)
}

/// The different keys that signed, if there are enough. Every signature must be sound, and by a pinned key.
pub fn quorum(
    signatures: &[String],
    namespace: Namespace,
    message: &[u8],
    pinned: &[PublicKey],
    needed: u32,
) -> Result<Vec<PublicKey>, SignatureFault> {
    if signatures.len() > MAX_SIGNATURES {
        return Err(SignatureFault::TooLarge);
    }
    let mut signers = Vec::<PublicKey>::new();
    for signature in signatures {
        let key = signer_of(signature, namespace, message)?;
        if !pinned.contains(&key) {
            return Err(SignatureFault::NotPinned(key.fingerprint()));
        }
        if !signers.iter().any(|signer| signer.shares_secret_with(&key)) {
            signers.push(key);
        }
    }
    match (signers.len(), needed.max(1) as usize) {
        (found, needed) if found < needed => Err(SignatureFault::TooFew { found, needed }),
        _ => Ok(signers),
    }
}

/// Decodes the armor, even if pasting has re-wrapped or indented its lines.
fn without_armor(armored: &str) -> Option<Vec<u8>> {
    let body = text::trim(armored).strip_prefix("-----BEGIN SSH SIGNATURE-----")?;
    let body: String = body.strip_suffix("-----END SSH SIGNATURE-----")?.split_whitespace().collect();
    BASE64_STANDARD.decode(body).ok()
}

fn fields(bytes: &[u8]) -> Option<[&[u8]; 5]> {
    let mut reader = Reader(bytes.strip_prefix(MAGIC)?.strip_prefix(&1u32.to_be_bytes())?);
    let fields = [reader.string()?, reader.string()?, reader.string()?, reader.string()?, reader.string()?];
    reader.0.is_empty().then_some(fields)
}

fn check(key: &PublicKey, signed: &[u8], signature: &[u8]) -> Result<(), SignatureFault> {
    let mut reader = Reader(signature);
    let is_of_key = reader.string() == Some(key.algorithm().as_bytes());
    let signature = reader.string().filter(|_| is_of_key).ok_or(SignatureFault::Malformed)?;
    let is_sound = match (key.application(), reader.0) {
        (None, []) => key.has_signed(signed, signature),
        // A hardware key also signs its flags and its counter (`PROTOCOL.u2f`).
        (Some(application), trailer @ [flags, _, _, _, _]) => {
            if flags & USER_WAS_PRESENT == 0 {
                return Err(SignatureFault::NotTouched);
            }
            let [application, signed] = [application, signed].map(|bytes| digest(&SHA256, bytes));
            key.has_signed(&[application.as_ref(), trailer, signed.as_ref()].concat(), signature)
        }
        _ => return Err(SignatureFault::Malformed),
    };
    if is_sound { Ok(()) } else { Err(SignatureFault::NotOverTheseBytes) }
}

/// The unread part of a sequence of SSH strings, each of which starts with its length.
pub(super) struct Reader<'a>(pub &'a [u8]);

impl<'a> Reader<'a> {
    pub fn string(&mut self) -> Option<&'a [u8]> {
        let (length, rest) = self.0.split_first_chunk()?;
        let (string, rest) = rest.split_at_checked(u32::from_be_bytes(*length).try_into().ok()?)?;
        self.0 = rest;
        Some(string)
    }
}

impl fmt::Display for SignatureFault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::TooLarge => write!(f, "the limit is {MAX_SIGNATURES} signatures of {MAX_SIGNATURE_BYTES} bytes each"),
            Self::Malformed => f.write_str("the signature is not as `ssh-keygen -Y sign` writes one"),
            Self::OtherAlgorithm => f.write_str("the signature is not by an Ed25519 key"),
            Self::WrongNamespace(wanted) => write!(f, "the signature is not in the namespace {}", wanted.name()),
            Self::NotOverTheseBytes => f.write_str("the signature is not over these exact bytes"),
            Self::NotTouched => f.write_str("the hardware key was not touched for the signature"),
            Self::NotPinned(key) => write!(f, "the signature is by {key}, which is not pinned for this"),
            Self::TooFew { found: 0, .. } => f.write_str("there is no signature"),
            Self::TooFew { found, needed } => write!(f, "{needed} different keys must sign, and {found} did"),
        }
    }
}
