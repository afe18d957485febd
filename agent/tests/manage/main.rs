//! The gate and the reconciler, on a simulated machine and a clock that the tests set.
#![cfg(feature = "manage")]
#![allow(clippy::unwrap_used, clippy::panic)]

mod crashes;
mod failures;
mod props;
