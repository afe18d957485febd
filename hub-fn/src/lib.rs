//! The programs `cairn` and `cairn-lambda`: flags and variables in, a running hub out.

pub mod cli;
pub mod demo;
pub mod lambda;
mod logging;
pub mod router;
pub mod serve;
pub mod start;
