//! The API's routes, and the steps that every request to one goes through.

mod meta;
pub mod openapi;
mod origin;
mod route;
mod table;

pub use origin::{Peer, begin, check_same_origin};
pub use route::{Endpoint, Route};
pub use table::*;
