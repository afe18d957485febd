//! Credentials and permissions: users' roles, service accounts, token hashes, scopes and customer limits.

pub mod account;
pub mod credentials;
mod reach;
mod scope;
pub mod secrets;
pub mod user;

pub use reach::Reach;
pub use scope::{Scope, ScopeList};

/// The 401 errors, so that each is worded in one place.
pub mod refusal {
    use crate::error::ApiError;

    pub fn missing() -> ApiError {
        ApiError::unauthorized("missing_credentials", "log in, or send a token as `Authorization: Bearer <token>`")
    }

    pub fn unknown() -> ApiError {
        ApiError::unauthorized("invalid_token", "this hub does not know the token")
    }

    pub fn revoked() -> ApiError {
        ApiError::unauthorized("token_revoked", "the credential has been revoked or replaced")
    }

    pub fn expired() -> ApiError {
        ApiError::unauthorized("token_expired", "the credential has expired")
    }
}
