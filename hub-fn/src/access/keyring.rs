//! The hub's own keys. They are kept in the store under a master key, which `CAIRN_SECRET` wraps.
//!
//! The master key can be wrapped under several secrets at once, so a secret is replaced with no outage: add the new
//! one, move every instance to it, retire the old.

use base64::{Engine, prelude::BASE64_STANDARD};
use cairn_protocol::token::Token;
use chacha20poly1305::{
    XChaCha20Poly1305,
    aead::{Aead, KeyInit, Payload},
};
use ed25519_dalek::{SigningKey, pkcs8::EncodePrivateKey};
use hmac::{Hmac, Mac};
use jsonwebtoken::{Algorithm, EncodingKey, Header};
use serde::{Deserialize, Serialize};
use sha2::Sha256;

use crate::{
    ambient::Entropy,
    api::{ApiError, ApiResult},
    audit::{self, Audited, Event},
    hub::Hub,
    store::{Edit, Key, Records, Store, StoreError, Unknown},
};

type Random = dyn Entropy + 'static;

/// `CAIRN_SECRET`.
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
    /// Encrypts under this secret itself, so that the keys in the store do not open it.
    pub fn seal(&self, context: &str, plain: &[u8], entropy: &Random) -> Sealed {
        Sealed::new(&self.wrapping_key(context), context, plain, entropy)
    }

    pub fn unseal(&self, context: &str, sealed: &Sealed) -> Option<Vec<u8>> {
        sealed.open(&self.wrapping_key(context), context)
    }

    /// The secret is long and random, so one keyed hash will do, and a cold start stays quick.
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

/// Ciphertext under its own random nonce, bound to a context so that it cannot be moved to another place.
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
struct Keyring {
    /// The master key, once for each secret. A wrap's id is also its salt.
    wraps: Vec<Wrapped>,
    keys: Vec<Wrapped>,
    #[serde(flatten)]
    unknown: Unknown,
}

#[derive(Clone, Serialize, Deserialize)]
struct Wrapped {
    id: String,
    purpose: String,
    sealed: Sealed,
    #[serde(flatten)]
    unknown: Unknown,
}

impl Wrapped {
    fn new(id: String, purpose: &str, key: &[u8; 32], under: &[u8; 32], entropy: &Random) -> Self {
        Self { id, purpose: purpose.into(), sealed: Sealed::new(under, purpose, key, entropy), unknown: Unknown::new() }
    }

    fn of_master(master: &[u8; 32], secret: &HubSecret, entropy: &Random) -> Self {
        let salt = hex::encode(entropy.bytes::<16>());
        Self::new(salt.clone(), "master", master, &secret.wrapping_key(&salt), entropy)
    }

    fn open(&self, under: &[u8; 32]) -> Option<[u8; 32]> {
        self.sealed.open(under, &self.purpose)?.try_into().ok()
    }

    fn open_with(&self, secret: &HubSecret) -> Option<[u8; 32]> {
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

pub struct Keys {
    master: [u8; 32],
    cookies: NamedKey,
    secrets: NamedKey,
    pub jwt: NamedKey,
    pub commands: NamedKey,
}

const PURPOSES: [&str; 4] = ["cookies", "secrets", "jwt", "commands"];

impl Keys {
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

fn key() -> Key<Keyring> {
    Key::new("keyring.json")
}

pub async fn exists(store: &dyn Store) -> Result<bool, StoreError> {
    Ok(store.get(key().as_str()).await?.is_some())
}

/// Tells one hub from another, in whichever store it is: the id of the first key that it made.
pub async fn hub_id(records: &Records) -> Result<Option<String>, StoreError> {
    Ok(records.read(&key()).await?.and_then(|keyring| Some(keyring.keys.first()?.id.clone())))
}

/// Opens the store's keys, or answers `None` if it has none yet.
pub async fn open(records: &Records, secret: &HubSecret) -> Result<Option<Keys>, KeyringError> {
    records.read(&key()).await?.map(|keyring| unwrap(&keyring, secret)).transpose()
}

pub async fn open_or_create(records: &Records, secret: &HubSecret, entropy: &Random) -> Result<Keys, KeyringError> {
    let edit = |keyring: Option<Keyring>| match keyring {
        Some(keyring) => unwrap(&keyring, secret).map(Edit::keep),
        None => {
            let master = entropy.bytes();
            let keys = PURPOSES.map(|purpose| Wrapped::new(entropy.id(), purpose, &entropy.bytes(), &master, entropy));
            let wraps = vec![Wrapped::of_master(&master, secret, entropy)];
            let keyring = Keyring { wraps, keys: keys.into(), unknown: Unknown::new() };
            unwrap(&keyring, secret).map(|keys| Edit::write(keyring, keys))
        }
    };
    records.update(&key(), edit).await
}

/// Lets `secret` open the keys too. Answers how many secrets now do.
pub async fn add_secret(hub: &Hub, secret: &HubSecret) -> ApiResult<usize> {
    rewrap(hub, "secret.add", |wraps| {
        if !wraps.iter().any(|wrap| wrap.open_with(secret).is_some()) {
            wraps.push(Wrapped::of_master(&hub.keys.master, secret, &*hub.entropy));
        }
        Ok(())
    })
    .await
}

/// Leaves `secret` as the only one that opens the keys.
///
/// A shell that still has the old secret would shut out every hub that has moved, so a newer one is dropped only when
/// `abandon_newer` says so.
pub async fn retire_other_secrets(hub: &Hub, secret: &HubSecret, abandon_newer: bool) -> ApiResult<usize> {
    rewrap(hub, "secret.retire", |wraps| {
        if !abandon_newer && wraps.last().is_some_and(|newest| newest.open_with(secret).is_none()) {
            let advice = "run this with the newest as CAIRN_SECRET, or pass --abandon-newer to go back to this one";
            return Err(ApiError::conflict("newer_secret", format!("a newer secret has been added: {advice}")));
        }
        *wraps = vec![Wrapped::of_master(&hub.keys.master, secret, &*hub.entropy)];
        Ok(())
    })
    .await
}

async fn rewrap(hub: &Hub, action: &str, change: impl Fn(&mut Vec<Wrapped>) -> ApiResult<()>) -> ApiResult<usize> {
    audit::commit(hub, &key(), |keyring| {
        let mut keyring = keyring.ok_or_else(|| ApiError::not_found("keyring"))?;
        change(&mut keyring.wraps)?;
        let count = keyring.wraps.len();
        Ok(Edit::write(keyring, count).audited(Event::of_store_holder(hub, action, "keyring")))
    })
    .await
}

fn unwrap(keyring: &Keyring, secret: &HubSecret) -> Result<Keys, KeyringError> {
    let master = keyring.wraps.iter().find_map(|wrap| wrap.open_with(secret)).ok_or(KeyringError::WrongSecret)?;
    let [cookies, secrets, jwt, commands] = PURPOSES.map(|purpose| {
        let wrapped = keyring.keys.iter().rfind(|key| key.purpose == purpose);
        let opened = wrapped.and_then(|key| Some(NamedKey { id: key.id.clone(), bytes: key.open(&master)? }));
        opened.ok_or_else(|| StoreError::Corrupt { key: key().as_str().into(), cause: format!("no {purpose} key") })
    });
    Ok(Keys { master, cookies: cookies?, secrets: secrets?, jwt: jwt?, commands: commands? })
}

#[expect(clippy::expect_used, reason = "HMAC takes a key of any length")]
pub fn mac(key: &[u8], message: &[u8]) -> [u8; 32] {
    let hmac = <Hmac<Sha256> as KeyInit>::new_from_slice(key).expect("an HMAC key");
    hmac.chain_update(message).finalize().into_bytes().into()
}
