pub mod ambient;
pub mod store;
