//! The hub keys, which sign cookies, JWTs and commands and encrypt stored secrets. They are stored encrypted under a
//! master key, which is itself encrypted ("wrapped") with `CAIRN_SECRET`.
//!
//! The master key can be wrapped with several secrets at once, so a secret is replaced with no outage: add the new one,
//! move every instance to it, then retire the old one.

use crate::{
    error::{ApiError, ApiResult},
    layout::Prefix,
};
use base64::{Engine, prelude::BASE64_STANDARD};
use cairn_protocol::token::Token;
use cairn_store::{ObjectKey, StoreError, ambient::Entropy};
use chacha20poly1305::{
    XChaCha20Poly1305,
    aead::{Aead, KeyInit, Payload},
};
use ed25519_dalek::{SigningKey, pkcs8::EncodePrivateKey};
use hmac::{Hmac, Mac};
use jsonwebtoken::{Algorithm, EncodingKey, Header};
use serde::{Deserialize, Serialize};
use sha2::Sha256;

pub const PURPOSES: [&str; 4] = ["cookies", "secrets", "jwt", "commands"];

pub type Random = dyn Entropy + 'static;

/// A secret from the environment: `CAIRN_SECRET` or `CAIRN_DIRECT_KEY`.
#[derive(Clone, Debug)]
pub struct HubSecret(Token);

impl std::str::FromStr for HubSecret {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let text = cairn_protocol::text::trim(text);
        let long_enough = text.chars().count() >= 32;
        long_enough.then(|| Self(Token::new(text))).ok_or("must be 32 characters or more; try `openssl rand -hex 32`")
    }
}

impl HubSecret {
    /// Encrypts with this secret directly, so that the hub keys in the store cannot decrypt the result.
    pub fn seal(&self, context: &str, plain: &[u8], entropy: &Random) -> Sealed {
        Sealed::new(&self.wrapping_key(context), context, plain, entropy)
    }

    pub fn unseal(&self, context: &str, sealed: &Sealed) -> Option<Vec<u8>> {
        sealed.open(&self.wrapping_key(context), context)
    }

    /// Derives a key. The secret is long and random, so one HMAC is enough, and a cold start stays quick.
    fn wrapping_key(&self, salt: &str) -> [u8; 32] {
        mac(salt.as_bytes(), self.0.expose().as_bytes())
    }
}

#[derive(Debug, thiserror::Error)]
pub enum KeyringError {
    #[error("CAIRN_SECRET is not the secret that this store's keys are wrapped with")]
    WrongSecret,
    #[error(transparent)]
    Store(#[from] StoreError),
}

/// Ciphertext with its random nonce. It is bound to a context, so it does not decrypt if copied to another record.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Sealed(String);

impl Sealed {
    fn new(key: &[u8; 32], context: &str, plain: &[u8], entropy: &Random) -> Self {
        let nonce = entropy.bytes::<24>();
        let payload = Payload { msg: plain, aad: context.as_bytes() };
        // Encryption fails only for a message of hundreds of gigabytes.
        let cipher = XChaCha20Poly1305::new(key.into()).encrypt(&nonce.into(), payload).unwrap_or_default();
        Self(BASE64_STANDARD.encode([&nonce, cipher.as_slice()].concat()))
    }

    fn open(&self, key: &[u8; 32], context: &str) -> Option<Vec<u8>> {
        let bytes = BASE64_STANDARD.decode(&self.0).ok()?;
        let (nonce, cipher) = bytes.split_first_chunk::<24>()?;
        XChaCha20Poly1305::new(key.into()).decrypt(nonce.into(), Payload { msg: cipher, aad: context.as_bytes() }).ok()
    }
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Keyring {
    /// The master key, wrapped once with each secret. A wrap's id is also its salt.
    pub wraps: Vec<Wrapped>,
    pub keys: Vec<Wrapped>,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Wrapped {
    pub id: String,
    purpose: String,
    sealed: Sealed,
}

impl Wrapped {
    pub fn new(id: String, purpose: &str, key: &[u8; 32], under: &[u8; 32], entropy: &Random) -> Self {
        Self { id, purpose: purpose.into(), sealed: Sealed::new(under, purpose, key, entropy) }
    }

    pub fn of_master(master: &[u8; 32], secret: &HubSecret, entropy: &Random) -> Self {
        let salt = hex::encode(entropy.bytes::<16>());
        Self::new(salt.clone(), "master", master, &secret.wrapping_key(&salt), entropy)
    }

    fn open(&self, under: &[u8; 32]) -> Option<[u8; 32]> {
        self.sealed.open(under, &self.purpose)?.try_into().ok()
    }

    pub fn open_with(&self, secret: &HubSecret) -> Option<[u8; 32]> {
        self.open(&secret.wrapping_key(&self.id))
    }
}

pub struct NamedKey {
    pub id: String,
    bytes: [u8; 32],
}

impl NamedKey {
    pub fn signing_key(&self) -> SigningKey {
        SigningKey::from_bytes(&self.bytes)
    }

    pub fn sign_jwt(&self, claims: &impl Serialize) -> ApiResult<Token> {
        let mut header = Header::new(Algorithm::EdDSA);
        header.kid = Some(self.id.clone());
        let key = self.signing_key().to_pkcs8_der().map_err(ApiError::internal)?;
        let signed = jsonwebtoken::encode(&header, claims, &EncodingKey::from_ed_der(key.as_bytes()));
        signed.map(Token::new).map_err(ApiError::internal)
    }
}

pub struct HubKeys {
    pub master: [u8; 32],
    cookies: NamedKey,
    secrets: NamedKey,
    pub jwt: NamedKey,
    pub commands: NamedKey,
}

impl HubKeys {
    pub fn sign_cookie(&self, text: &str) -> [u8; 32] {
        mac(&self.cookies.bytes, text.as_bytes())
    }

    /// Encrypts a secret for the store. `context` names the record that it belongs to.
    pub fn seal(&self, context: &str, plain: &[u8], entropy: &Random) -> Sealed {
        Sealed(format!("{}:{}", self.secrets.id, Sealed::new(&self.secrets.bytes, context, plain, entropy).0))
    }

    pub fn unseal(&self, context: &str, sealed: &Sealed) -> Option<Vec<u8>> {
        let cipher = sealed.0.strip_prefix(&self.secrets.id)?.strip_prefix(':')?;
        Sealed(cipher.into()).open(&self.secrets.bytes, context)
    }
}

pub fn key() -> ObjectKey<Keyring> {
    Prefix::Keyring.key()
}

pub fn unwrap(keyring: &Keyring, secret: &HubSecret) -> Result<HubKeys, KeyringError> {
    let master = keyring.wraps.iter().find_map(|wrap| wrap.open_with(secret)).ok_or(KeyringError::WrongSecret)?;
    let [cookies, secrets, jwt, commands] = PURPOSES.map(|purpose| {
        let wrapped = keyring.keys.iter().rfind(|key| key.purpose == purpose);
        let opened = wrapped.and_then(|key| Some(NamedKey { id: key.id.clone(), bytes: key.open(&master)? }));
        opened.ok_or_else(|| StoreError::corrupt(key().as_str(), format!("no {purpose} key")))
    });
    Ok(HubKeys { master, cookies: cookies?, secrets: secrets?, jwt: jwt?, commands: commands? })
}

#[expect(clippy::expect_used, reason = "HMAC takes a key of any length")]
pub fn mac(key: &[u8], message: &[u8]) -> [u8; 32] {
    let hmac = <Hmac<Sha256> as KeyInit>::new_from_slice(key).expect("an HMAC key");
    hmac.chain_update(message).finalize().into_bytes().into()
}
