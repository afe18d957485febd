//! The verifier, against OpenSSH itself and against signatures that are put together here from its specifications.
#![cfg(feature = "manage")]
#![allow(clippy::unwrap_used, reason = "the helpers of tests")]

mod by_ssh_keygen;
mod forge;
mod framing;
mod mutations;
mod ops;
