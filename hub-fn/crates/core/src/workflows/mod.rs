//! What spans several layers: taking in a report, enrolling a host, and creating or deleting what others depend on.

pub mod accounts;
pub mod customers;
pub mod enrolment;
pub mod hosts;
pub mod ingest;
pub mod leftovers;
pub mod migration;
pub mod tokens;
pub mod users;
