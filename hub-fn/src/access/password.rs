//! Argon2id, for secrets that people type. Tokens are random enough for a plain hash.

use argon2::{
    Argon2,
    password_hash::{PasswordHasher, PasswordVerifier, phc},
};
use cairn_protocol::token::Token;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use tokio::sync::Semaphore;

use crate::{
    ambient::Entropy,
    api::{ApiError, ApiResult},
};

/// Each hash takes 19 MiB.
static HASHING: Semaphore = Semaphore::const_new(2);

/// A password that is fit to be set.
#[derive(Clone, Debug, Deserialize, JsonSchema)]
#[serde(try_from = "String")]
#[schemars(inline, extend("minLength" = 8, "maxLength" = 1024))]
pub struct NewPassword(Token);

impl NewPassword {
    pub fn secret(&self) -> &Token {
        &self.0
    }

    /// 100 random bits, in characters that cannot be misread.
    pub fn random(entropy: &(dyn Entropy + 'static)) -> Self {
        const ALPHABET: &[u8; 32] = b"abcdefghijkmnpqrstuvwxyz23456789";
        let letters = entropy.bytes::<20>().map(|byte| char::from(ALPHABET[usize::from(byte % 32)]));
        Self(Token::new(letters.chunks(5).map(String::from_iter).collect::<Vec<_>>().join("-")))
    }
}

impl TryFrom<String> for NewPassword {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        let fits = (8..=1024).contains(&text.chars().count());
        fits.then(|| Self(Token::new(text))).ok_or("a password is 8 to 1,024 characters")
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct PasswordHash(String);

impl PasswordHash {
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

pub async fn hash(secret: &Token, entropy: &(dyn Entropy + 'static)) -> ApiResult<PasswordHash> {
    let (secret, salt) = (secret.clone(), entropy.bytes::<16>());
    let hashed = slowly(move || Argon2::default().hash_password_with_salt(secret.expose().as_bytes(), &salt)).await?;
    Ok(PasswordHash(hashed.map_err(ApiError::internal)?.to_string()))
}

/// Takes as long when there is no hash to match, so that timing does not tell which names exist.
pub async fn verify(secret: &Token, stored: Option<&PasswordHash>) -> ApiResult<bool> {
    let (secret, stored) = (secret.clone(), stored.and_then(|stored| phc::PasswordHash::new(&stored.0).ok()));
    slowly(move || match stored {
        Some(stored) => Argon2::default().verify_password(secret.expose().as_bytes(), &stored).is_ok(),
        None => {
            let _ =
                std::hint::black_box(Argon2::default().hash_password_with_salt(secret.expose().as_bytes(), &[0; 16]));
            false
        }
    })
    .await
}

async fn slowly<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> ApiResult<T> {
    let turn = HASHING.acquire().await.map_err(ApiError::internal)?;
    // The turn goes with the work, which runs on even if the client hangs up.
    tokio::task::spawn_blocking(move || (work(), turn).0).await.map_err(ApiError::internal)
}
