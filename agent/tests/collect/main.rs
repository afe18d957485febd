//! The Linux collectors, on made-up `/proc` and `/sys` trees.
#![cfg(target_os = "linux")]
#![allow(clippy::unwrap_used)]

mod containers;
mod cpu;
mod disks;
mod lxc;
mod memory;
mod network;
#[cfg(feature = "manage")]
mod own_cgroup;
mod read_only;
mod temperatures;
mod whole;
