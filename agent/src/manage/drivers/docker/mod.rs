//! The Docker driver. A guest is a container named `cairn-<guest>`, with volumes named `cairn-<guest>.<volume>`.
//!
//! The agent owns what has both such a name and the agent's identity in a label. A label alone is not enough, since an
//! image that is committed from a guest passes its labels on.

pub mod actions;
mod backups;
mod config;
pub mod inventory;
mod last_configs;
pub mod lock;
mod network;
mod pause;
mod points;
mod restic;
mod stored_points;
mod volumes;

use std::{cell::Cell, path::PathBuf};

use cairn_protocol::{
    desired::{self, Kind, Salt},
    orders::Policy,
    plan::Step,
    report::{Guest, StorageTarget},
    signed::OpKind,
};
pub use pause::end_pause;
pub use restic::read_variables;

use self::{
    actions::{Executor, Harm},
    config::ContainerConfig,
    inventory::{Inventory, OwnedGuest, container_name},
    last_configs::LastConfigs,
    lock::ContainerLock,
    stored_points::StoredPoints,
    volumes::Volumes,
};
use crate::{
    engine::{self, Engine},
    log,
    manage::{
        driver::{Driver, backups::BackupDriver},
        gate::Cleared,
        keys::guest::BootstrapIssuer,
    },
    settings::{Settings, collect, storage::StorageSettings},
};

pub struct Docker {
    options: collect::Options,
    policy: Policy,
    network: Option<String>,
    owner: String,
    issuer: BootstrapIssuer,
    last_configs: LastConfigs,
    storage: StorageSettings,
    state_dir: PathBuf,
    /// From the last observation, if it succeeded.
    seen: Option<(Engine, Inventory)>,
    stored: StoredPoints,
    /// How far the last change got.
    harm: Cell<Harm>,
    /// Each volume of the guest that is about to change, with its copy.
    copies: Vec<(String, String)>,
    /// Set when an undo has put back a guest that should run. It holds the container's id, if one could be created.
    to_start: Option<Option<String>>,
}

impl Docker {
    pub fn new(settings: &Settings, identity: &str) -> Self {
        Self {
            options: settings.collect.clone(),
            policy: settings.manage.policy.clone(),
            network: settings.manage.docker_network.clone(),
            owner: identity.to_owned(),
            issuer: BootstrapIssuer::new(settings),
            last_configs: LastConfigs::load(&settings.state_dir),
            storage: settings.manage.storage.clone(),
            state_dir: settings.state_dir.clone(),
            seen: None,
            stored: StoredPoints::default(),
            harm: Cell::new(Harm::None),
            copies: Vec::new(),
            to_start: None,
        }
    }

    fn engine(&self) -> Result<&Engine, String> {
        Ok(&self.seen.as_ref().ok_or("the engine has not been observed")?.0)
    }

    fn volumes(&self) -> Result<Volumes<'_>, String> {
        Ok(Volumes { engine: self.engine()?, owner: &self.owner, root: &self.options.root })
    }

    fn owned(&self, guest: &str) -> Option<&OwnedGuest> {
        self.seen.as_ref()?.1.guests.get(guest)
    }

    /// The guest's anonymous volumes that still exist, by their paths.
    fn unnamed<'a>(&'a self, owned: &'a OwnedGuest) -> impl Iterator<Item = (&'a String, &'a String)> {
        let is_there =
            |source: &String| self.seen.as_ref().is_some_and(|(_, inventory)| !inventory.lost.contains(source));
        let all = owned.config(&self.last_configs).into_iter().flat_map(ContainerConfig::unnamed);
        all.filter(move |(_, source)| is_there(source))
    }

    fn executor(&mut self) -> Result<(Executor<'_>, &Inventory), String> {
        let (engine, inventory) = self.seen.as_ref().ok_or("the engine has not been observed")?;
        let executor = Executor {
            engine,
            owner: &self.owner,
            network: self.network.as_deref(),
            issuer: &self.issuer,
            last_configs: &mut self.last_configs,
            volumes: Volumes { engine, owner: &self.owner, root: &self.options.root },
            harm: &self.harm,
            copies: &[],
            lost: &inventory.lost,
        };
        Ok((executor, inventory))
    }
}

/// The engine's socket. There is no falling back to another engine, on which every guest would seem to be gone.
pub fn first_socket(options: &collect::Options) -> Result<PathBuf, String> {
    let first = engine::sockets(options).into_iter().next();
    first.ok_or_else(|| "there is no container engine: start it, or set container_socket".into())
}

impl Driver for Docker {
    fn kinds(&self) -> &'static [Kind] {
        &[Kind::Docker]
    }

    fn refusal(&self, guest: &desired::Guest) -> Option<String> {
        let image = guest.image.as_ref().filter(|image| !self.policy.allows(image))?;
        Some(format!("{} is not in this agent's manage.docker.images", image.repository().as_str()))
    }

    fn observe(&mut self, salt: &Salt) -> Result<Vec<Guest>, String> {
        self.seen = None;
        let socket = first_socket(&self.options)?;
        let unreadable = |fault| format!("cannot read the engine at {}: {fault}", socket.display());
        let engine = Engine::open(&socket).map_err(unreadable)?;
        let inventory = Inventory::take(&engine, &self.owner, &self.last_configs).map_err(unreadable)?;
        let stored = StoredPoints::take(&engine, &self.owner).map_err(unreadable)?;
        let guests = inventory.guests.values().map(|owned| owned.as_reported(&self.last_configs, salt)).collect();
        (self.seen, self.stored) = (Some((engine, inventory)), stored);
        self.copies.clear();
        Ok(guests)
    }

    fn unnamed_data(&self, guest: &Guest) -> Vec<String> {
        let Some(owned) = guest.name.as_deref().and_then(|name| self.owned(name)) else { return Vec::new() };
        self.unnamed(owned).map(|(path, _)| format!("the volume at {path:.200}")).collect()
    }

    fn remembered(&self) -> Vec<(String, String)> {
        let unnamed = self.last_configs.all().filter(|(_, config)| config.guest.is_none());
        let name_in = |source: &String| Some(source.strip_prefix("cairn-")?.split_once('.')?.0.to_owned());
        unnamed.filter_map(|(id, it)| Some((it.mounts.values().find_map(name_in)?, id.clone()))).collect()
    }

    fn clean_up(&mut self) -> Result<bool, String> {
        self.clear_drafts().unwrap_or_else(|fault| log::warn(&fault));
        let (mut executor, inventory) = self.executor()?;
        executor.clean_up(inventory)
    }

    fn prepare(&mut self, guest: &desired::Guest) -> Result<(), String> {
        let image = guest.image.as_ref().ok_or("it has no image")?.explicit();
        let engine = self.engine()?;
        let found = engine.find::<serde::de::IgnoredAny>(&format!("/images/{image}/json"));
        let ready = found.and_then(|found| if found.is_some() { Ok(()) } else { engine.pull(&image) });
        ready.map_err(|fault| format!("the engine cannot get {image}: {fault}"))
    }

    fn storage(&mut self) -> Result<Vec<StorageTarget>, String> {
        Ok(self.storage.repositories.iter().map(|repository| restic::as_target(repository)).collect())
    }

    fn backup_driver(&mut self) -> Option<&mut dyn BackupDriver> {
        (self.policy.restic || !self.policy.drives.is_empty()).then_some(self)
    }

    fn apply(&mut self, cleared: &Cleared) -> Result<(), String> {
        let change = cleared.change();
        let _lock = ContainerLock::take(container_name(&change.guest));
        self.harm.set(Harm::None);
        let copies = std::mem::take(&mut self.copies);
        let (executor, inventory) = self.executor()?;
        let mut executor = Executor { copies: &copies, ..executor };
        let Some(owned) = inventory.guests.get(&change.guest) else {
            return if change.step == Step::Create {
                executor.create(cleared.spec()?)
            } else {
                Err("it is gone".into())
            };
        };
        match &change.step {
            Step::Create => Err("it exists already".into()),
            Step::Start => executor.start(owned),
            Step::Stop => executor.stop(owned),
            Step::Resize => executor.resize(owned, cleared.spec()?),
            Step::Replace | Step::Destructive(OpKind::RebuildGuest { .. }, _) => {
                executor.replace(owned, cleared.spec()?)
            }
            Step::Destructive(OpKind::DropVolume { .. }, id) => executor.drop_volume(owned, id),
            Step::Destructive(OpKind::RemoveGuest { .. }, _) => executor.remove(owned),
            Step::GrowVolume(_) | Step::Destructive(..) => Err("Docker cannot do that".into()),
        }
    }
}
