//! The real agent changing guests on real Docker and simulated Proxmox, for the real hub and for a hostile one.
mod docker_site;
mod fleet;
mod hostile;
pub mod hostile_hub;
mod lifecycle;
pub mod node;
mod proxmox;
mod side_doors;
mod siege;
mod suite;
