//! The hub's side of desired state and signed ops.

mod desired;
mod durability;
mod ops;
mod served;
