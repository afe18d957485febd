//! Who is calling, and what they may do.
//!
//! Credentials are read from the store on every request and never cached, so a revocation holds at once everywhere.

pub mod accounts;
mod authenticate;
mod caller;
mod guard;
pub mod keyring;
pub mod own;
pub mod password;
mod scope;
pub mod secrets;
pub mod throttle;
pub mod tokens;
pub mod users;

pub use authenticate::{Use, authenticate, refusal};
pub use caller::{Caller, Identity, Reach};
pub use guard::Guard;
pub use scope::{Scope, ScopeList};
