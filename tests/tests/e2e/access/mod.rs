//! Who may do what: credentials, customers and the audit log.

mod cast;
mod matrix;
mod permissions;
mod props;
