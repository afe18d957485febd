//! Files in the state directory that several parts of `manage` use.

pub mod at_most_once;
pub mod data_history;
pub mod desired;
pub mod requests;
pub mod spare;
