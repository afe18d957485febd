//! The key that encrypts a host's backups. It is made on the host, and leaves only wrapped.

use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD as BASE64};
use cairn_protocol::digest;
use ring::{aead, hmac};

use crate::state;

#[derive(Clone, PartialEq, Eq)]
pub struct BackupKey([u8; 32]);

impl BackupKey {
    pub fn from_bytes(bytes: [u8; 32]) -> Self {
        Self(bytes)
    }

    /// An independent key for each purpose.
    pub fn derive(&self, purpose: &str) -> [u8; 32] {
        derive(&self.0, purpose)
    }

    pub fn fingerprint(&self) -> String {
        digest::hex(&self.derive("fingerprint")[..16])
    }

    /// One word of base64url that only this key can open, or could have made.
    pub fn seal(&self, plain: &[u8]) -> Result<String, String> {
        seal(&self.derive("seal"), plain)
    }

    pub fn open(&self, sealed: &str) -> Option<Vec<u8>> {
        open(&self.derive("seal"), sealed)
    }
}

fn derive(secret: &[u8], purpose: &str) -> [u8; 32] {
    let tag = hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, secret), format!("cairn-backup-1 {purpose}").as_bytes());
    let mut derived = [0; 32];
    derived.copy_from_slice(tag.as_ref());
    derived
}

fn cipher(key: &[u8; 32]) -> Option<aead::LessSafeKey> {
    aead::UnboundKey::new(&aead::CHACHA20_POLY1305, key).ok().map(aead::LessSafeKey::new)
}

fn seal(key: &[u8; 32], plain: &[u8]) -> Result<String, String> {
    let (nonce, mut body) = (state::random().map_err(|error| error.to_string())?, plain.to_vec());
    let once = aead::Nonce::assume_unique_for_key(nonce);
    let sealed = cipher(key).and_then(|it| it.seal_in_place_append_tag(once, aead::Aad::empty(), &mut body).ok());
    sealed.map(|()| BASE64.encode([&nonce[..], &body].concat())).ok_or_else(|| "cannot encrypt".into())
}

fn open(key: &[u8; 32], sealed: &str) -> Option<Vec<u8>> {
    let mut bytes = BASE64.decode(sealed).ok()?;
    let (nonce, body) = bytes.split_first_chunk_mut()?;
    let once = aead::Nonce::assume_unique_for_key(*nonce);
    Some(cipher(key)?.open_in_place(once, aead::Aad::empty(), body).ok()?.to_vec())
}
