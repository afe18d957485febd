//! The Linux collectors, on made-up `/proc` and `/sys` trees.
#![cfg(target_os = "linux")]
#![allow(clippy::unwrap_used)]

mod cpu;
mod disks;
mod fixture;
mod memory;
mod network;
mod whole;
