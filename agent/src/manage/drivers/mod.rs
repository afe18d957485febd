//! The drivers: one for Docker and Podman, and one for Proxmox VE.

#[cfg(unix)]
pub mod docker;
mod proxmox;

use crate::{manage::driver::Driver, settings::Settings};

/// The drivers that the local settings switch on.
pub fn enabled(settings: &Settings, identity: &str) -> Vec<Box<dyn Driver>> {
    let mut drivers = Vec::<Box<dyn Driver>>::new();
    #[cfg(unix)]
    if !settings.manage.policy.docker_images.is_empty() {
        drivers.push(Box::new(docker::Docker::new(settings, identity)));
    }
    if settings.manage.policy.lxc_image.is_some() || settings.manage.policy.qemu_image.is_some() {
        drivers.push(Box::new(proxmox::Proxmox::new(settings, identity)));
    }
    drivers
}
