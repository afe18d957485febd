//! The key that encrypts a host's backups. It is made on the host, and leaves only wrapped.

use std::{
    fs,
    path::{Path, PathBuf},
};

use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD as BASE64};
use cairn_protocol::{digest, escrow::WRAPPED_KEY_PREFIX, text};
use ring::{aead, hmac};

use super::recovery_code::RecoveryCode;
use crate::{
    log,
    manage::records::spare,
    state::{self, cannot, if_found},
};

pub const TEXT_PREFIX: &str = "cairn-key-1.";

#[derive(Clone, PartialEq, Eq)]
pub struct BackupKey([u8; 32]);

impl BackupKey {
    pub fn from_bytes(bytes: [u8; 32]) -> Self {
        Self(bytes)
    }

    pub fn path(state_dir: &Path) -> PathBuf {
        state_dir.join("backup-key")
    }

    /// `None` if the host has none yet.
    pub fn read(state_dir: &Path) -> Result<Option<Self>, String> {
        spare::read_with(&Self::path(state_dir), Self::read_file)
    }

    fn read_file(path: &Path) -> Result<Option<Self>, String> {
        let Some(bytes) = if_found(fs::read(path)).map_err(cannot("read", path))? else { return Ok(None) };
        let damaged = || format!("{} is damaged: get it back with `cairn-agent restore --code-file -`", path.display());
        Self::decode(&bytes).map(Some).ok_or_else(damaged)
    }

    fn decode(bytes: &[u8]) -> Option<Self> {
        Self::parse(text::trim(&text::decode(bytes).ok()?))
    }

    /// Repairs the key's file or its spare. A copy that differs is first kept under another name.
    pub fn mend(state_dir: &Path) {
        let path = Self::path(state_dir);
        let Ok(Some(key)) = Self::read(state_dir) else { return };
        if [&path, &spare::of(&path)].iter().any(|file| Self::read_file(file).ok().flatten().as_ref() != Some(&key)) {
            let mended =
                alone(state_dir).and_then(|_alone| Self::read(state_dir)?.map_or(Ok(()), |it| it.save(state_dir)));
            mended.unwrap_or_else(|fault| log::warn(&fault));
        }
    }

    pub fn read_or_make(state_dir: &Path) -> Result<Self, String> {
        let _alone = alone(state_dir)?;
        Self::read(state_dir)?.map_or_else(|| Self::make(state_dir), Ok)
    }

    /// Makes a new key in place of the present one. Later backups go to new repositories.
    pub fn replace(state_dir: &Path) -> Result<Self, String> {
        alone(state_dir).and_then(|_alone| Self::make(state_dir))
    }

    fn make(state_dir: &Path) -> Result<Self, String> {
        let key = Self(state::random()?);
        key.save(state_dir).map(|()| key)
    }

    /// Saves this key. The file that it replaces is kept under another name, even if damaged, since a backup may still
    /// need it.
    pub fn save(&self, state_dir: &Path) -> Result<(), String> {
        let path = Self::path(state_dir);
        for file in [&path, &spare::of(&path)] {
            let kept = fs::read(file).and_then(|bytes| match Self::decode(&bytes) {
                Some(old) if old != *self => state::write_secret(&path.with_extension(old.fingerprint()), &bytes),
                None if !bytes.is_empty() => {
                    state::write_secret(&path.with_extension(format!("damaged-{:.8}", digest::sha256(&bytes))), &bytes)
                }
                _ => Ok(()),
            });
            if_found(kept).map_err(cannot("keep", file))?;
        }
        spare::write_bytes(&path, (self.text() + "\n").as_bytes())
    }

    /// The key as text, which is also the password of its restic repositories.
    pub fn text(&self) -> String {
        format!("{TEXT_PREFIX}{}", BASE64.encode(self.0))
    }

    pub fn parse(text: &str) -> Option<Self> {
        BASE64.decode(text.trim().strip_prefix(TEXT_PREFIX)?).ok()?.try_into().ok().map(Self)
    }

    /// Encrypts the key with a recovery code. A code has 128 random bits, so it needs no slow hash.
    pub(super) fn wrap(&self, code: &RecoveryCode) -> Result<String, String> {
        Ok(format!("{WRAPPED_KEY_PREFIX}{}", seal(&derive(code.secret(), "wrap"), &self.0)?))
    }

    pub(crate) fn unwrap(wrapped: &str, code: &RecoveryCode) -> Option<Self> {
        open(&derive(code.secret(), "wrap"), wrapped.strip_prefix(WRAPPED_KEY_PREFIX)?)?.try_into().ok().map(Self)
    }

    /// Derives an independent key for this purpose.
    pub fn derive(&self, purpose: &str) -> [u8; 32] {
        derive(&self.0, purpose)
    }

    pub fn fingerprint(&self) -> String {
        digest::hex(&self.derive("fingerprint")[..16])
    }

    /// Encrypts and authenticates `plain`, as one word of base64url.
    pub fn seal(&self, plain: &[u8]) -> Result<String, String> {
        seal(&self.derive("seal"), plain)
    }

    pub fn open(&self, sealed: &str) -> Option<Vec<u8>> {
        open(&self.derive("seal"), sealed)
    }
}

fn alone(state_dir: &Path) -> Result<fs::File, String> {
    state::wait_for_lock(&state_dir.join("backup-lock")).map_err(cannot("use the state directory", state_dir))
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

/// The caller must never use one nonce twice with a key.
pub(super) fn encrypt(key: &[u8; 32], nonce: [u8; 12], plain: &[u8]) -> Result<Vec<u8>, String> {
    let (once, mut body) = (aead::Nonce::assume_unique_for_key(nonce), plain.to_vec());
    let sealed = cipher(key).and_then(|it| it.seal_in_place_append_tag(once, aead::Aad::empty(), &mut body).ok());
    sealed.map(|()| body).ok_or_else(|| "cannot encrypt".into())
}

fn seal(key: &[u8; 32], plain: &[u8]) -> Result<String, String> {
    let nonce = state::random()?;
    Ok(BASE64.encode([&nonce[..], &encrypt(key, nonce, plain)?].concat()))
}

fn open(key: &[u8; 32], sealed: &str) -> Option<Vec<u8>> {
    let mut bytes = BASE64.decode(sealed).ok()?;
    let (nonce, body) = bytes.split_first_chunk_mut()?;
    let once = aead::Nonce::assume_unique_for_key(*nonce);
    Some(cipher(key)?.open_in_place(once, aead::Aad::empty(), body).ok()?.to_vec())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_its_own_code_opens_a_wrapped_key_and_any_damage_shows() {
        let (key, code) = (BackupKey([7; 32]), RecoveryCode::from_random([1; 16]));
        let wrapped = key.wrap(&code).unwrap();
        assert!(BackupKey::unwrap(&wrapped, &code) == Some(key));
        assert!(BackupKey::unwrap(&wrapped, &RecoveryCode::from_random([2; 16])).is_none());
        for at in 0..wrapped.len() {
            let mut damaged = wrapped.clone();
            damaged.replace_range(at..=at, if &wrapped[at..=at] == "A" { "B" } else { "A" });
            assert!(BackupKey::unwrap(&damaged, &code).or(BackupKey::unwrap(&wrapped[..at], &code)).is_none(), "{at}");
        }
    }

    #[test]
    fn no_key_is_ever_lost_to_another() {
        let home = tempfile::tempdir().unwrap();
        let first = BackupKey::read_or_make(home.path()).unwrap();
        assert!(BackupKey::read_or_make(home.path()).unwrap() == first);
        BackupKey([7; 32]).save(home.path()).unwrap();
        let aside = home.path().join(format!("backup-key.{}", first.fingerprint()));
        assert_eq!(fs::read_to_string(aside).unwrap().trim(), first.text());
        let (path, key) = (BackupKey::path(home.path()), BackupKey([7; 32]));
        for contents in [None, Some("half a k".into()), Some(format!("\u{feff}{}\r\n", key.text()))] {
            contents.map_or_else(|| fs::remove_file(&path), |text| fs::write(&path, text)).unwrap();
            assert!(BackupKey::read_or_make(home.path()).unwrap() == key);
            BackupKey::mend(home.path());
            assert!(BackupKey::read_file(&path).unwrap().unwrap() == key);
        }
        fs::remove_file(spare::of(&path)).unwrap();
        fs::write(path, "").unwrap();
        assert!(BackupKey::read_or_make(home.path()).err().unwrap().contains("is damaged"));
    }
}
