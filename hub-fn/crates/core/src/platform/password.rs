//! Argon2id, for secrets that people type. Tokens are random enough for a plain hash.

use argon2::{
    Algorithm, Argon2, Block, Params, Version,
    password_hash::{self, phc},
};
use cairn_model::{ApiError, ApiResult};
use cairn_protocol::token::Token;
use cairn_store::ambient::Entropy;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use tokio::sync::Semaphore;

/// Limits how many hashes run at once, since each takes 19 MiB.
static HASHING: Semaphore = Semaphore::const_new(2);
/// glibc maps an allocation this large separately, and returns it to the system when freed. It keeps smaller ones, so
/// memory grew with every second login.
const RESERVED_BYTES: usize = 33 << 20;

/// A password that is fit to be set.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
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
    let hashed = run_hashing(move || compute(&secret, &salt, Params::default())).await?;
    Ok(PasswordHash(hashed.map_err(ApiError::internal)?.to_string()))
}

/// Checks a password. It takes as long when there is no stored hash, so that timing does not reveal which names exist.
pub async fn verify(secret: &Token, stored: Option<&PasswordHash>) -> ApiResult<bool> {
    let (secret, stored) = (secret.clone(), stored.and_then(|stored| phc::PasswordHash::new(&stored.0).ok()));
    run_hashing(move || match stored {
        Some(stored) => fits(&secret, &stored).unwrap_or(false),
        None => {
            let _ = std::hint::black_box(compute(&secret, &[0; 16], Params::default()));
            false
        }
    })
    .await
}

fn fits(secret: &Token, stored: &phc::PasswordHash) -> Option<bool> {
    let computed = compute(secret, stored.salt.as_ref()?, stored.try_into().ok()?).ok()?;
    // Outputs are compared in constant time.
    Some(computed.hash? == stored.hash?)
}

/// Hashes as the library's own hasher does, but in a buffer that is returned to the system afterwards.
fn compute(secret: &Token, salt: &[u8], params: Params) -> password_hash::Result<phc::PasswordHash> {
    let mut memory = Vec::new();
    let reserved = memory.try_reserve_exact(params.block_count().max(RESERVED_BYTES / Block::SIZE));
    reserved.map_err(|_| argon2::Error::OutOfMemory)?;
    memory.resize(params.block_count(), Block::default());
    let mut output = vec![0; params.output_len().unwrap_or(Params::DEFAULT_OUTPUT_LEN)];
    let (algorithm, version) = (Algorithm::Argon2id, Version::V0x13);
    let hasher = Argon2::new(algorithm, version, params);
    hasher.hash_password_into_with_memory(secret.expose().as_bytes(), salt, &mut output, memory)?;
    Ok(phc::PasswordHash {
        algorithm: algorithm.ident(),
        version: Some(version.into()),
        params: hasher.params().try_into()?,
        salt: Some(phc::Salt::new(salt)?),
        hash: Some(phc::Output::new(&output)?),
    })
}

async fn run_hashing<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> ApiResult<T> {
    let turn = HASHING.acquire().await.map_err(ApiError::internal)?;
    // The permit moves into the task, which keeps running even if the client hangs up.
    tokio::task::spawn_blocking(move || (work(), turn).0).await.map_err(ApiError::internal)
}

#[cfg(test)]
mod tests {
    use argon2::PasswordHasher;

    use super::*;

    #[test]
    fn a_hash_is_the_librarys_own_and_fits_only_its_password() {
        let [right, wrong] = ["correct horse", "correct house"].map(|text| Token::new(text.to_owned()));
        let theirs = Argon2::default().hash_password_with_salt(b"correct horse", &[7; 16]).unwrap();
        assert_eq!(compute(&right, &[7; 16], Params::default()).unwrap().to_string(), theirs.to_string());
        assert_eq!([&right, &wrong].map(|secret| fits(secret, &theirs)), [Some(true), Some(false)]);
    }
}
