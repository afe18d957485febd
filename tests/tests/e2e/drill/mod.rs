//! Drives, backups and the tunnel, and losing a host or a hub and getting it back. They need root.
mod docker;
mod drives;
mod loop_device;
mod proxmox;
mod tapped_hub;
pub mod tunnel;
mod workload;
