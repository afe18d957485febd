//! The API's routes, and the steps that every request to one goes through.

mod front;
mod meta;
pub mod openapi;
mod route;
mod table;

pub use front::{Peer, begin, check_same_origin};
pub use route::{Endpoint, Route};
pub use table::*;
