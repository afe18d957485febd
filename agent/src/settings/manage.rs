//! The local settings that say what the hub may change on this host. Nothing from the hub widens them.

use std::path::PathBuf;

use cairn_protocol::{
    base_url::BaseUrl,
    command::{Action, ContainerName},
    desired::{Image, Repository},
    orders::Policy,
    text,
};

use super::{ProxmoxSettings, storage::StorageSettings};

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Manage {
    pub policy: Policy,
    pub operator_keys_file: Option<PathBuf>,
    pub recovery_keys_file: Option<PathBuf>,
    pub signatures_needed: u32,
    /// How long an undo point is kept.
    pub undo_days: u32,
    pub storage: StorageSettings,
    /// cloudflared.
    pub tunnel_program: Option<PathBuf>,
    /// Unset, one on which guests cannot reach each other.
    pub docker_network: Option<String>,
    /// Where guests find the hub. Unset, where the agent does.
    pub guest_hub_url: Option<BaseUrl>,
    pub proxmox: ProxmoxSettings,
    #[cfg(feature = "actions")]
    pub actions_file: Option<PathBuf>,
    #[cfg(feature = "actions")]
    pub actions: Vec<super::actions::Action>,
}

impl Manage {
    /// False by default: the agent then only reports.
    pub fn allows_anything(&self) -> bool {
        self.policy != Policy { max_op_hours: self.policy.max_op_hours, ..Policy::default() }
    }

    pub fn allows_guests(&self) -> bool {
        let Policy { docker_images, lxc_image, qemu_image, .. } = &self.policy;
        !docker_images.is_empty() || lxc_image.is_some() || qemu_image.is_some()
    }

    /// It takes root to mount a drive, to read the engine's volumes, and to run an action as another user.
    pub fn needs_root(&self) -> bool {
        #[cfg(feature = "actions")]
        if self.actions.iter().any(|action| action.user.is_some()) {
            return true;
        }
        !self.policy.drives.is_empty() || self.policy.restic
    }

    /// Fills in the parts of the policy that follow from other settings.
    pub(super) fn complete_policy(&mut self) {
        self.policy.restic = !self.storage.repositories.is_empty();
        self.policy.tunnel = self.tunnel_program.is_some();
        #[cfg(feature = "actions")]
        for action in &self.actions {
            self.policy.actions.push(action.name.clone());
            if !action.needs_signature {
                self.policy.unsigned_actions.push(action.name.clone());
            }
        }
    }
}

pub(super) fn command(typed: &str) -> Result<String, String> {
    let known = Vec::from_iter(Action::ALL.iter().map(|action| action.name()));
    known.contains(&typed).then(|| typed.into()).ok_or_else(|| format!("`{typed:.40}` is none of {}", known.join(", ")))
}

pub(super) fn container(typed: &str) -> Result<String, String> {
    match ContainerName::try_from(typed.strip_suffix('*').unwrap_or(typed).to_owned()) {
        Err(why) if typed != "*" => Err(format!("`{typed:.130}` is not a name, or the start of one and a *: {why}")),
        _ => Ok(typed.into()),
    }
}

pub(super) fn repository(typed: &str) -> Result<String, String> {
    // Two parts in the star's place, so that `acme/*` and `docker.io/*` are not taken for Docker's own library.
    let stand_in = typed.strip_suffix("/*").map(|above| format!("{above}/any/any"));
    match (stand_in.as_deref().unwrap_or(typed).parse::<Repository>(), &stand_in) {
        (Ok(full), Some(_)) => Ok(format!("{}*", full.as_str().strip_suffix("any/any").unwrap_or_default())),
        (Ok(full), None) => Ok(full.as_str().to_owned()),
        (Err(_), _) if typed.parse::<Image>().is_ok() => {
            Err(format!("`{typed:.120}` has a tag or digest: name the repository alone, which allows all its tags"))
        }
        (Err(why), _) => Err(format!("`{typed:.120}` is not a repository, or one that ends in /*: {why}")),
    }
}

pub(super) fn network(name: &str) -> Result<String, &'static str> {
    if name == "host" {
        return Err("the host's own network would give every guest its loopback services: name another");
    }
    text::is_plain(name, b"-_.")
        .then(|| name.to_owned())
        .ok_or("expected the name of a network, as `docker network ls` shows it")
}

#[cfg(test)]
mod tests {
    use super::{super::Input, *};

    fn each(list: &str, parse: fn(&str) -> Result<String, String>) -> Result<Vec<String>, String> {
        Input::new(list, "".as_ref())?.list(parse)
    }

    #[test]
    fn consent_to_commands_is_read_strictly() {
        assert_eq!(each("logs, restart", command).unwrap(), ["logs", "restart"]);
        assert!(each("logs,remove", command).unwrap_err().contains("`remove` is none of start, stop"));
        assert_eq!(each("db web-* *", container).unwrap(), ["db", "web-*", "*"]);
        assert!(["*db", "a*b", "**", "/db"].iter().all(|typed| container(typed).is_err()));
    }

    #[test]
    fn a_repository_allows_its_tags_and_a_star_what_is_below_it() {
        let docker_images = ["nginx", "ghcr.io/acme/*", "team/*"].map(|typed| repository(typed).unwrap()).into();
        let policy = Policy { docker_images, ..Policy::default() };
        let allows = |image: &str| policy.allows(&image.parse().unwrap());
        for image in ["nginx", "docker.io/library/nginx:1.27", "ghcr.io/acme/a/b:1", "team/app"] {
            assert!(allows(image), "{image}");
        }
        for image in ["nginx-evil", "evil/nginx", "evil.example/library/nginx", "ghcr.io/acme-evil/a", "team"] {
            assert!(!allows(image), "{image}");
        }
        assert!(repository("nginx:1").unwrap_err().contains("has a tag"));
        assert!(repository("*").is_err() && repository("ng*").is_err());
    }
}
