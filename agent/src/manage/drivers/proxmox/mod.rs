//! The Proxmox VE driver. A guest is a container or a virtual machine, with a root that is made from a golden image.
//!
//! The agent owns a guest whose description has a mark with both the agent's identity and that guest's own number.

mod actions;
mod api;
mod backups;
mod copies;
mod firewall;
mod inventory;
mod machine;
mod mark;
mod points;
mod roots;
mod storage;
mod variables;
mod vmids;

use std::{
    cell::Cell,
    path::{Path, PathBuf},
};

use cairn_protocol::{
    desired::{self, Kind, Salt},
    orders::Policy,
    plan::Step,
    report::{Guest, StorageTarget},
    signed::OpKind,
};

use self::{
    api::{Api, Form, text},
    inventory::Inventory,
    machine::{Machine, size_bytes},
};
use crate::{
    log,
    manage::{
        driver::{Driver, backups::BackupDriver},
        gate::Cleared,
        keys::guest::BootstrapIssuer,
    },
    settings::{ProxmoxSettings, Settings},
    state::random_id,
};

type Done = Result<(), String>;

pub struct Proxmox {
    settings: ProxmoxSettings,
    timeout_seconds: u32,
    policy: Policy,
    owner: String,
    issuer: BootstrapIssuer,
    vmid_file: PathBuf,
    /// From the last observation, if it succeeded.
    seen: Option<(Api, Inventory)>,
    /// The guests that this pass has created. They have no data yet, so they need no undo point when a neighbour is
    /// created.
    newcomers: Vec<String>,
    /// Whether the change that was last tried got as far as altering or starting its guest.
    has_acted: Cell<bool>,
}

/// Makes changes on the node, going by one observation of it.
#[derive(Clone, Copy)]
struct Executor<'a> {
    api: &'a Api,
    inventory: &'a Inventory,
    settings: &'a ProxmoxSettings,
    owner: &'a str,
    issuer: &'a BootstrapIssuer,
    vmid_file: &'a Path,
    has_acted: &'a Cell<bool>,
}

impl Proxmox {
    pub fn new(settings: &Settings, identity: &str) -> Self {
        Self {
            settings: settings.manage.proxmox.clone(),
            timeout_seconds: settings.timeout_seconds,
            policy: settings.manage.policy.clone(),
            owner: identity.to_owned(),
            issuer: BootstrapIssuer::new(settings),
            vmid_file: settings.state_dir.join("proxmox-guests"),
            seen: None,
            newcomers: Vec::new(),
            has_acted: Cell::new(false),
        }
    }

    fn api(&self) -> Result<Api, String> {
        Api::open(&self.settings, self.timeout_seconds)
    }

    fn executor(&self) -> Result<Executor<'_>, String> {
        let (api, inventory) = self.seen.as_ref().ok_or("Proxmox has not been observed")?;
        Ok(self.executor_on(api, inventory))
    }

    fn executor_on<'a>(&'a self, api: &'a Api, inventory: &'a Inventory) -> Executor<'a> {
        let Self { settings, owner, issuer, vmid_file, has_acted, .. } = self;
        Executor { api, inventory, settings, owner, issuer, vmid_file, has_acted }
    }

    fn observed(&self, guest: &desired::Guest) -> Option<&Machine> {
        self.seen.as_ref()?.1.guest(guest.name.as_str()).filter(|machine| machine.kind == guest.kind)
    }

    /// The golden image for a new root. `None` if the guest's root has the right version.
    fn image_needed(&self, guest: &desired::Guest) -> Option<String> {
        let version = guest.version.as_deref()?;
        let has_it = self.observed(guest).is_some_and(|machine| machine.mark.get(mark::VERSION) == version);
        self.policy.golden_image(guest.kind).filter(|_| !has_it).map(|pattern| pattern.replace("{version}", version))
    }

    fn change(&self, executor: &Executor, cleared: &Cleared) -> Done {
        let change = cleared.change();
        if change.step == Step::Create {
            let spec = cleared.spec()?;
            return executor.create(spec, &self.image_needed(spec).ok_or("it has no golden image")?);
        }
        let guest = &executor.settled(&change.guest)?;
        match &change.step {
            Step::Start => executor.start(guest, cleared.spec()?),
            Step::Stop => executor.stop(guest).map(drop),
            Step::Resize => executor.resize(guest, cleared.spec()?),
            Step::GrowVolume(name) => executor.grow(guest, cleared.spec()?, name),
            Step::Replace | Step::Destructive(OpKind::RebuildGuest { .. }, _) => {
                let spec = cleared.spec()?;
                if let Some(image) = self.image_needed(spec) {
                    return executor.move_to(guest, spec, &image);
                }
                // The next plan starts it.
                let stopped = executor.stop(guest)?;
                executor.configure(&stopped, spec, stopped.mark.clone(), &mut Form::default()).map(drop)
            }
            Step::Destructive(OpKind::DropVolume { .. }, id) => executor.drop_volume(guest, id),
            Step::Destructive(OpKind::RemoveGuest { .. }, _) => executor.destroy(guest),
            Step::Create | Step::Destructive(..) => Err("Proxmox cannot do that".into()),
        }
    }
}

impl Executor<'_> {
    fn storage(&self) -> Result<&str, &'static str> {
        self.settings.storage.as_deref().ok_or("manage.proxmox.storage is not set")
    }

    /// The guest, if it is still as it was observed and nothing else is under way.
    fn settled(&self, name: &str) -> Result<Machine, String> {
        let seen = self.inventory.guest(name).ok_or("it is gone")?;
        if self.inventory.at_stage(mark::NEXT, seen.id()).is_some() {
            return Err("a move to another version was cut short, and is not cleared up yet".into());
        }
        let fresh = self.reread(seen)?;
        (fresh.mark == seen.mark).then_some(fresh).ok_or_else(|| "it has changed since it was observed".into())
    }
}

impl Driver for Proxmox {
    fn kinds(&self) -> &'static [Kind] {
        &[Kind::Lxc, Kind::Qemu]
    }

    fn refusal(&self, guest: &desired::Guest) -> Option<String> {
        if self.policy.golden_image(guest.kind).is_none() {
            return Some(format!("this agent's manage.proxmox.{}_image is not set", guest.kind.name()));
        }
        let Some(machine) = self.observed(guest) else {
            let lacks_version = self.seen.is_some() && guest.version.is_none();
            let refusal = lacks_version.then(|| "it needs a version, or the state a versions.controller".into());
            return refusal.or_else(|| variables::refusal(guest));
        };
        // A shrink is refused here, so that nobody is asked to sign an op that cannot be carried out.
        for volume in machine.volumes() {
            let wanted = guest.volumes.iter().find(|wanted| wanted.name.as_str() == volume.name);
            let size = size_bytes(machine.setting(volume.slot)).unwrap_or(0);
            if wanted.and_then(desired::Volume::size_bytes).is_some_and(|wanted| wanted < size) {
                let (name, gib) = (volume.name, size.div_ceil(1 << 30));
                return Some(format!(
                    "Proxmox cannot shrink a disk: the volume {name} needs a size_gib of {gib} or more"
                ));
            }
        }
        variables::refusal(guest)
    }

    fn observe(&mut self, salt: &Salt) -> Result<Vec<Guest>, String> {
        self.seen = None;
        // Try twice: a guest can vanish between being listed and being read, as a restore test's draft does.
        let take = |api: &Api| Inventory::take(api, &self.owner, &self.vmid_file);
        let seen = self.api().and_then(|api| Ok((take(&api).or_else(|_| take(&api))?, api)));
        let seen = seen.inspect_err(|_| self.newcomers.clear());
        let (inventory, api) = seen.map_err(|fault| format!("cannot read Proxmox's guests: {fault}"))?;
        let reported = |(machine, state): &(Machine, &str)| {
            let successor = inventory.at_stage(mark::NEXT, machine.id());
            machine.as_reported(state, successor, self.settings.disposable_roots, salt)
        };
        let guests = inventory.guests().map(reported).collect();
        self.seen = Some((api, inventory));
        Ok(guests)
    }

    fn unnamed_data(&self, _: &Guest) -> Vec<String> {
        Vec::from_iter((!self.settings.disposable_roots).then(|| "its root disk".into()))
    }

    fn clean_up(&mut self) -> Result<bool, String> {
        self.newcomers.clear();
        let executor = self.executor()?;
        executor.inventory.record(&self.vmid_file).unwrap_or_else(|fault| log::warn(&fault));
        let was_any = executor.clean_up(None)?;
        if was_any {
            // A virtual machine's clone has no mark at first, so one that was under way may be recognisable only now.
            executor.reload_and_clean_up(None);
        }
        Ok(was_any)
    }

    fn prepare(&mut self, guest: &desired::Guest) -> Done {
        let executor = self.executor()?;
        // Fail here if the guest is locked. A lock is temporary, and must not lead to an op that waives the undo point.
        let old = self.observed(guest).map(|old| executor.settled(old.name())).transpose()?;
        let Some(image) = self.image_needed(guest) else { return Ok(()) };
        executor.storage()?;
        old.iter().try_for_each(|old| executor.check_movable(old))?;
        if guest.kind == Kind::Qemu {
            return executor.inventory.template(&image).map(drop);
        }
        let storage = image.split(':').next().unwrap_or_default();
        let templates = executor.api.list(&format!("storage/{storage}/content?content=vztmpl"))?;
        let is_there = templates.iter().any(|template| text(&template["volid"]) == image);
        is_there.then_some(()).ok_or_else(|| format!("the node has no template {image}"))
    }

    fn apply(&mut self, cleared: &Cleared) -> Done {
        self.has_acted.set(false);
        let (executor, change) = (self.executor()?, cleared.change());
        self.change(&executor, cleared).inspect_err(|_| executor.reload_and_clean_up(None))?;
        self.newcomers.extend((change.step == Step::Create).then(|| change.guest.clone()));
        Ok(())
    }

    fn storage(&mut self) -> Result<Vec<StorageTarget>, String> {
        let targets = self.api().and_then(|api| storage::targets(&api, &self.settings.backup_storages));
        targets.map_err(|fault| format!("cannot read Proxmox's storage: {fault}"))
    }

    fn backup_driver(&mut self) -> Option<&mut dyn BackupDriver> {
        Some(self)
    }
}
