//! Who is calling, and what they may do.
//!
//! Credentials are read from the store on every request and never cached, so a revocation holds at once everywhere.

pub mod accounts;
mod authenticate;
mod execution;
mod guest;
pub mod own;
pub mod throttle;
pub mod tokens;
pub mod users;

pub use authenticate::{Use, authenticate};
pub use guest::calling;
