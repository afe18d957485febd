//! Ids and names. Each is validated as it is parsed, since it becomes part of an object key.

mod customer;
pub mod execution;
mod guest;
mod host;
mod names;

pub use customer::CustomerId;
pub use execution::ExecutionId;
pub use guest::GuestId;
pub use host::{HostId, HostName, Tag, Tags};
pub use names::{ActionName, KeyName, KeyNames};
