//! What hosts and guests send: their reports, their history, and their escrowed backup keys.

pub mod escrows;
pub mod guests;
pub mod history;
pub mod readiness;
pub mod reports;
