//! The keys that a managing host holds or trusts.
//!
//! | Kind | Where the secret is | What it does | Module |
//! |---|---|---|---|
//! | Signing keys | With operators | Sign ops, releases and changes of keys | [`pinned`] |
//! | Command key | In the hub | Signs commands | [`pinned`] |
//! | Backup key | On this host | Encrypts backups | [`backup`]; [`escrow`] keeps its wrapped copies |
//! | Guest key | In one guest | Lets that guest report to the hub | [`guest`] |
//!
//! The keys that callers of the local API present are in `local_api`.

mod allowed_signers;
pub mod backup;
mod custody;
pub mod escrow;
pub mod guest;
pub mod pinned;
pub mod recovery_code;
