//! The base layer, which every handler uses: the hub, authentication, settings, customers, hosts and the audit log.

pub mod access;
pub mod api;
pub mod audit;
mod body_budget;
pub mod customers;
pub mod due;
pub mod heartbeat;
pub mod hosts;
pub mod hub;
pub mod keyring;
pub mod news;
pub mod outbound;
pub mod password;
pub mod pending;
pub mod presence;
pub mod quota;
pub mod settings;
pub mod waiting;

pub use api::{
    Call, Created, Json, NoContent, Query, Saved,
    paging::{Limit, List, Paging},
};
pub use hub::Hub;
