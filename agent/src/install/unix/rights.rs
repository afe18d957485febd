//! What the service is allowed. It follows from the local settings, and from nothing else.

use std::{fs, os::unix::fs::MetadataExt, path::Path};

use cairn_protocol::text::is_plain;

use super::system::USER;
use crate::{
    engine,
    settings::{
        Settings,
        collect::{Options, Part},
    },
};

const REPORTING_MIB: u32 = 16;
/// Room for a second agent on trial, and for a container's log.
const MANAGING_MIB: u32 = 128;
const WITH_TUNNEL_MIB: u32 = 384;

#[derive(Debug, PartialEq, Eq)]
pub struct Rights {
    pub manages: bool,
    /// The group that may open the container engine's socket.
    pub engine_group: Option<String>,
    /// It may replace its own program.
    pub updates: bool,
    pub runs_tunnel: bool,
    /// It mounts drives, reads volumes or changes user, which no sandbox allows.
    pub is_root: bool,
}

impl Rights {
    /// `top` is the root of the system that the service will run on.
    pub fn of(settings: &Settings, top: &Path) -> Result<Self, String> {
        let (policy, collect) = (&settings.manage.policy, &settings.collect);
        let is_root = settings.manage.needs_root();
        #[cfg(feature = "local-api")]
        if !is_root && settings.local_api.listen.is_some_and(|address| address.port() < 1024) {
            return Err("local_api.listen: the service has no right to a port below 1024".into());
        }
        // Access to the engine's socket is as good as root, so the service gets it only if its settings need it.
        let needs_engine = !policy.docker_images.is_empty()
            || policy.commands.iter().any(|action| action != "report")
            || collect.container_socket.is_some() && !collect.disabled.contains(&Part::Containers);
        Ok(Self {
            manages: settings.manage.allows_anything(),
            engine_group: (needs_engine && !is_root).then(|| engine_group(collect, top)).transpose()?,
            updates: policy.updates,
            runs_tunnel: policy.tunnel,
            is_root,
        })
    }

    pub fn user(&self) -> &'static str {
        if self.is_root { "root" } else { USER }
    }

    /// The service's memory limit. A root service has none, since restic needs more the larger its repository is.
    pub fn memory_mib(&self) -> Option<u32> {
        let usual = if self.manages { MANAGING_MIB } else { REPORTING_MIB };
        (!self.is_root).then_some(if self.runs_tunnel { WITH_TUNNEL_MIB } else { usual })
    }

    pub fn describe(&self) -> String {
        let mut text = String::from(if self.manages { "It manages this host" } else { "It only reports" });
        if let Some(group) = &self.engine_group {
            text += &format!(", with the group {group} for the container engine (which is as good as root)");
        }
        if self.is_root {
            text += ", with no sandbox, since it may mount drives, read volumes or run an action as another user";
        }
        if self.updates {
            text += ", and may replace its own program";
        }
        text + ".\n"
    }
}

pub fn sockets(collect: &Options, top: &Path) -> Vec<std::path::PathBuf> {
    engine::sockets(&Options { root: top.into(), ..collect.clone() })
}

fn engine_group(collect: &Options, top: &Path) -> Result<String, String> {
    let groups = groups(top);
    let sockets = sockets(collect, top);
    let Some((socket, found)) = sockets.iter().find_map(|path| Some((path, fs::metadata(path).ok()?))) else {
        // No socket exists: the engine is stopped, or this is an image.
        let has_docker = groups.iter().any(|(name, _)| name == "docker");
        let advice = "these settings need a container engine, and none is here: install it, or set container_socket";
        return if has_docker { Ok("docker".into()) } else { Err(advice.into()) };
    };
    if found.gid() == 0 || found.mode() & 0o060 != 0o060 {
        return Err(format!(
            "only its owner or root can open {}: give it a group of its own, as SocketGroup= does in a socket unit",
            socket.display()
        ));
    }
    let name = groups.into_iter().find(|(_, id)| *id == found.gid()).map(|(name, _)| name);
    // The name goes into a unit file or a shell script, so an unusual one is replaced by its number.
    Ok(name.filter(|name| is_plain(name, b"-_.")).unwrap_or_else(|| found.gid().to_string()))
}

/// `group` is a name or a number.
pub fn group_id(group: &str, top: &Path) -> Option<u32> {
    groups(top).into_iter().find(|(name, _)| name == group).map(|(_, id)| id).or(group.parse().ok())
}

fn groups(top: &Path) -> Vec<(String, u32)> {
    let of_line = |line: &str| {
        let mut fields = line.split(':');
        Some((fields.next()?.to_owned(), fields.nth(1)?.parse().ok()?))
    };
    fs::read_to_string(top.join("etc/group")).unwrap_or_default().lines().filter_map(of_line).collect()
}
