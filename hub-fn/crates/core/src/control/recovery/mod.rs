//! Getting a lost host back: its escrowed backup keys, whether it could be, and the window in which a new machine may
//! take its place.
//!
//! The new machine's side of the window is `enrolment::restore`.

pub mod api;
pub mod escrows;
pub mod window;
