//! The routes by which a host escrows its backup key, and operators list and delete escrows.

pub mod api;
mod check;
