//! Service accounts' tokens: JWTs under Ed25519, so that others can verify them with the public key alone.

use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD};
use cairn_model::{
    ApiError, ApiResult, RecordId,
    access::{
        account::{Account, AccountScope},
        refusal,
    },
    keyring::HubKeys,
};
use cairn_protocol::{Timestamp, token::Token};
use jsonwebtoken::{Algorithm, DecodingKey, Validation};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use crate::platform::hub::Hub;

/// The algorithm is fixed, and never taken from a token's header.
const ALGORITHM: Algorithm = Algorithm::EdDSA;

#[derive(Serialize, Deserialize)]
pub struct Claims {
    sub: String,
    jti: String,
    iat: i64,
    pub exp: i64,
    pub identity_id: RecordId,
    identity_type: String,
    scope: AccountScope,
    metadata: Map<String, Value>,
}

/// A JSON Web Key Set.
#[derive(Serialize, JsonSchema)]
pub struct PublicKeys {
    keys: Vec<PublicKey>,
}

#[derive(Serialize, JsonSchema)]
#[schemars(inline)]
struct PublicKey {
    kty: &'static str,
    crv: &'static str,
    alg: &'static str,
    kid: String,
    x: String,
}

pub fn public_keys(keys: &HubKeys) -> PublicKeys {
    let x = BASE64_URL_SAFE_NO_PAD.encode(keys.jwt.signing_key().verifying_key());
    PublicKeys { keys: vec![PublicKey { kty: "OKP", crv: "Ed25519", alg: "EdDSA", kid: keys.jwt.id.clone(), x }] }
}

pub fn sign(hub: &Hub, account: &Account, now: Timestamp, expires_at: Timestamp) -> ApiResult<Token> {
    let claims = Claims {
        sub: account.id.to_string(),
        jti: hex::encode(hub.entropy.bytes::<16>()),
        iat: now.seconds(),
        exp: expires_at.seconds(),
        identity_id: account.id.clone(),
        identity_type: "service_account".into(),
        scope: account.scope,
        metadata: account.metadata.clone(),
    };
    hub.keys.jwt.sign_jwt(&claims)
}

/// Checks the signature. Expiry is left to the caller, who has the clock.
pub fn verify(keys: &HubKeys, token: &Token) -> ApiResult<Claims> {
    // Every JWT starts with the encoding of `{"`.
    if !token.expose().starts_with("ey") || token.expose().split('.').count() != 3 {
        return Err(refusal::unknown());
    }
    let mut validation = Validation::new(ALGORITHM);
    validation.validate_exp = false;
    let key = DecodingKey::from_ed_der(keys.jwt.signing_key().verifying_key().as_bytes());
    let unsigned = |_| ApiError::unauthorized("invalid_signature", "the token was not signed by this hub");
    jsonwebtoken::decode(token.expose(), &key, &validation).map(|data| data.claims).map_err(unsigned)
}
