//! Restoring a lost host: its escrowed backup keys, its readiness, and the window in which a new machine may replace
//! it.
//!
//! The new machine's side of the window is in `workflows::enrolment::restore`.

pub mod api;
pub mod escrows;
pub mod window;
