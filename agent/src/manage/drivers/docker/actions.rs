//! Changing containers and volumes. Here, only `drop_volume` and `remove` delete a volume that has ever been used.

use std::{cell::Cell, thread, time::Duration};

use cairn_protocol::{desired, digest};
use serde::Deserialize;
use serde_json::json;

use super::{
    config::ContainerConfig,
    inventory::{
        Container, Inventory, OwnedGuest, VOLUME_ID, Volume, container_name, mounts_of, successor_name, volume_name,
    },
    last_configs::LastConfigs,
    network,
    volumes::Volumes,
};
use crate::{
    engine::{Engine, Fault},
    log,
    manage::keys::guest::BootstrapIssuer,
    state::random_id,
};

/// A replacement that is still running after this long has taken over.
const TRIAL: Duration = Duration::from_secs(1);

/// The label of a volume that the engine created by itself, because the guest's own was gone.
const STAND_IN: &str = "cairn.stand-in";

type Done = Result<(), String>;

pub struct Executor<'a> {
    pub engine: &'a Engine,
    pub owner: &'a str,
    pub network: Option<&'a str>,
    pub issuer: &'a BootstrapIssuer,
    pub last_configs: &'a mut LastConfigs,
    pub volumes: Volumes<'a>,
    pub harm: &'a Cell<Harm>,
    /// Each volume that has just been copied for an undo point, with its copy.
    pub copies: &'a [(String, String)],
    /// The anonymous volumes that no longer exist.
    pub lost: &'a [String],
}

/// What a change may have done so far.
#[derive(Clone, Copy, PartialEq)]
pub enum Harm {
    None,
    /// A new program has run, or an old container is gone.
    Possible,
    /// A new program has changed the data and then failed. The old program is not started on that data.
    Damage,
}

#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
struct Tried {
    restart_count: u64,
    state: TriedState,
}

#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
struct TriedState {
    status: String,
    exit_code: i64,
}

impl Executor<'_> {
    pub fn clean_up(&mut self, inventory: &Inventory) -> Result<bool, String> {
        self.last_configs.edit(|entries| {
            entries.retain(|id, _| inventory.guests.values().any(|owned| owned.id == *id));
            for owned @ OwnedGuest { name, id, .. } in inventory.guests.values() {
                let entry =
                    |it: &Container| (id.clone(), ContainerConfig { guest: Some(name.clone()), ..it.config.clone() });
                entries.extend(owned.current().map(entry));
            }
        });
        let mut was_any = false;
        for owned in inventory.guests.values() {
            if let Some(container) = &owned.container {
                let moved = network::follow_setting(self.engine, &owned.name, container, network::named(self.network));
                was_any |= moved.inspect_err(|fault| log::warn(&format!("{}: {fault}", owned.name))).unwrap_or(true);
            }
            let Some(successor) = &owned.successor else { continue };
            log::info(&format!("{}: clearing up after a replacement that was cut short", owned.name));
            was_any = true;
            match owned.container {
                Some(_) => self.discard(&successor.id)?,
                None => self.give_name(&successor.id, &owned.name)?,
            }
        }
        Ok(was_any)
    }

    /// Creates the guest without starting it. The next plan starts it.
    pub fn create(&mut self, spec: &desired::Guest) -> Done {
        let owned = OwnedGuest::empty(spec.name.to_string(), random_id()?);
        // Record the guest first, so that volumes which a crash leaves without a container are still known to be its
        // own.
        self.last_configs.note(&owned, &ContainerConfig::of(spec)?);
        self.replace(&owned, spec)
    }

    pub fn replace(&mut self, owned: &OwnedGuest, spec: &desired::Guest) -> Done {
        let mut config = ContainerConfig::of(spec)?;
        if let Some(mut old) = owned.config(self.last_configs).cloned() {
            // Leave out volumes that are gone. The engine would create them again, empty and without labels.
            old.mounts.retain(|_, source| {
                owned.current().is_some()
                    || digest::is_sha256(source) && !self.lost.contains(source)
                    || owned.volumes.iter().any(|it| it.engine_name == *source)
            });
            config = config.keeping_volumes_of(&old);
        }
        let mut fresh = Vec::new();
        let mut missing =
            spec.volumes.iter().filter(|it| !owned.volumes.iter().any(|has| has.name == it.name.as_str()));
        let made = missing
            .try_for_each(|volume| self.make_volume(owned, volume.name.as_str()).map(|made| fresh.push(made)))
            .and_then(|()| self.make_container(owned, &config, None));
        // On failure, delete the new volumes. They are unused, and a corrected spec would otherwise need a signature to
        // drop them.
        let id = made.inspect_err(|_| fresh.iter().for_each(|volume| drop(self.delete_volume(volume))))?;
        self.hand_over(owned, &id, &config, spec.running)
    }

    pub fn start(&self, owned: &OwnedGuest) -> Done {
        let container = present(owned)?;
        let started = self.launch(&container.id, if container.status == "paused" { "unpause" } else { "start" });
        let has_lost_network = |fault: &String| fault.contains("network") && fault.contains("not found");
        match started {
            Err(fault) if has_lost_network(&fault) && container.networks == [network::ISOLATED] => {
                network::rejoin(self.engine, &container.id).and_then(|()| self.launch(&container.id, "start"))
            }
            started => started,
        }
    }

    pub fn stop(&self, owned: &OwnedGuest) -> Done {
        self.act(&present(owned)?.id, "stop")
    }

    pub fn resize(&mut self, owned: &OwnedGuest, spec: &desired::Guest) -> Done {
        let (container, ContainerConfig { nano_cpus, memory_bytes, .. }) =
            (present(owned)?, ContainerConfig::of(spec)?);
        let (old, new) = (&container.config, ContainerConfig { nano_cpus, memory_bytes, ..container.config.clone() });
        if old.is_lifted_by(&new) {
            return self.remake(owned, &new);
        }
        self.engine.post(&format!("/containers/{}/update", container.id), &new.limits()).map(drop).map_err(explain)
    }

    pub fn drop_volume(&mut self, owned: &OwnedGuest, id: &str) -> Done {
        let volume = owned.volumes.iter().find(|volume| volume.id == id).ok_or("the volume is gone")?;
        if let Some(container) = owned.current() {
            let mut without = container.config.clone();
            without.mounts.retain(|_, source| *source != volume.engine_name);
            if without.mounts != container.config.mounts {
                // The new container stays stopped, since it may need the rest of its new spec to run. The next plan
                // starts it.
                let id = self.make_container(owned, &without, None)?;
                self.hand_over(owned, &id, &without, false)?;
            }
        }
        self.delete_volume(volume)
    }

    pub fn remove(&self, owned: &OwnedGuest) -> Done {
        owned.successor.iter().chain(&owned.container).try_for_each(|container| self.discard(&container.id))?;
        owned.volumes.iter().try_for_each(|volume| self.delete_volume(volume))?;
        // Delete its anonymous volumes too. The engine refuses if another container uses one.
        for (_, unnamed) in owned.config(self.last_configs).into_iter().flat_map(ContainerConfig::unnamed) {
            if let Err(fault) = self.volumes.delete(unnamed) {
                log::warn(&format!("{}: its volume {unnamed} was left: {fault}", owned.name));
            }
        }
        Ok(())
    }

    fn remake(&mut self, owned: &OwnedGuest, config: &ContainerConfig) -> Done {
        let id = self.make_container(owned, config, None)?;
        self.hand_over(owned, &id, config, is_up(&present(owned)?.status))
    }

    /// Replaces the guest's container with `new`. The old one is removed only when the new one has shown that it runs.
    fn hand_over(&mut self, owned: &OwnedGuest, new: &str, config: &ContainerConfig, should_run: bool) -> Done {
        if let Some(old) = owned.current() {
            let tried = self.act(&old.id, "stop").and_then(|()| if should_run { self.try_out(new) } else { Ok(()) });
            if let Err(fault) = tried {
                let discarded = self.discard(new);
                let is_changed = |(volume, copy): &(String, String)| self.volumes.may_differ(volume, copy);
                if self.harm.get() == Harm::Possible && self.copies.iter().any(is_changed) {
                    self.harm.set(Harm::Damage);
                    return Err(fault);
                }
                let restart = || if is_up(&old.status) { self.act(&old.id, "start") } else { Ok(()) };
                return Err(match discarded.and_then(|()| restart()) {
                    Ok(()) => format!("{fault}; the guest stays on {}", old.config.image),
                    Err(second) => format!("{fault}; and going back failed: {second}"),
                });
            }
            self.harm.set(Harm::Possible);
            self.discard(&old.id)?;
            self.give_name(new, &owned.name)?;
        }
        // The engine has now named the anonymous volumes, so read the mounts back.
        let mounts = mounts_of(self.engine, new).unwrap_or_else(|_| config.mounts.clone());
        self.last_configs.note(owned, &ContainerConfig { mounts, ..config.clone() });
        Ok(())
    }

    fn launch(&self, id: &str, action: &str) -> Done {
        let launched = self.engine.act(&format!("/containers/{id}/{action}"));
        if !matches!(launched, Err(Fault::Refused { .. })) {
            self.harm.set(Harm::Possible);
        }
        launched.map_err(explain)
    }

    fn try_out(&self, id: &str) -> Done {
        self.launch(id, "start")?;
        thread::sleep(TRIAL);
        match self.engine.get(&format!("/containers/{id}/json")).map_err(explain)? {
            Tried { restart_count: 0, state } if state.status == "running" => Ok(()),
            Tried { state: TriedState { exit_code: 0, .. }, .. } => Err("the new container ended at once".into()),
            Tried { state, .. } => Err(format!("the new container ended at once, with code {}", state.exit_code)),
        }
    }

    /// Creates a container, and returns its id. Each gets a new guest key, so after a failed replacement the old
    /// container still has the key that the hub knows. `image` overrides the image in `config`.
    pub fn make_container(
        &self,
        owned: &OwnedGuest,
        config: &ContainerConfig,
        image: Option<&str>,
    ) -> Result<String, String> {
        let name = if owned.current().is_some() { successor_name(&owned.name) } else { container_name(&owned.name) };
        self.network.map_or_else(|| network::ensure(self.engine), |_| Ok(()))?;
        let (bootstrap, network) = (self.issuer.bootstrap(&owned.name)?, network::named(self.network));
        let mut request = config.request(&owned.name, owned.labels(self.owner, None), bootstrap, network);
        request["Image"] = image.unwrap_or(&config.image).into();
        // The engine applies these labels only to a volume that it has to create. So they reveal one that has just been
        // removed.
        let mark = random_id()?;
        for mount in request["HostConfig"]["Mounts"].as_array_mut().into_iter().flatten() {
            mount["VolumeOptions"] = json!({"Labels": {STAND_IN: mark}});
        }
        let id = match self.engine.post(&format!("/containers/create?name={name}"), &request) {
            Ok(made) => made["Id"].as_str().map(String::from).ok_or("the engine named no container")?,
            Err(Fault::Refused { status: 409, .. }) => return Err(not_ours("container", &name)),
            Err(fault) => return Err(explain(fault)),
        };
        let mut stand_ins = Vec::new();
        for source in config.mounts.values() {
            stand_ins.extend(self.volumes.find(source)?.filter(|it| it["Labels"][STAND_IN] == *mark).map(|_| source));
        }
        if stand_ins.is_empty() {
            return Ok(id);
        }
        self.discard(&id).and_then(|()| stand_ins.iter().try_for_each(|source| self.volumes.delete(source)))?;
        Err("one of its volumes has just been removed".into())
    }

    fn make_volume(&self, owned: &OwnedGuest, name: &str) -> Result<Volume, String> {
        let volume = Volume { name: name.into(), id: random_id()?, engine_name: volume_name(&owned.name, name) };
        if self.volumes.find(&volume.engine_name)?.is_some() {
            return Err(not_ours("volume", &volume.engine_name));
        }
        self.volumes.make(&volume.engine_name, &owned.labels(self.owner, Some(&volume))).map(|_| volume)
    }

    /// The engine deletes by name alone, so this first checks that the name still belongs to the same volume.
    fn delete_volume(&self, volume: &Volume) -> Done {
        match self.volumes.find(&volume.engine_name)? {
            Some(found) if found["Labels"][VOLUME_ID] == volume.id => self.volumes.delete(&volume.engine_name),
            Some(_) => Err(not_ours("volume", &volume.engine_name)),
            None => Ok(()),
        }
    }

    /// Stops and removes a container, and leaves its volumes.
    pub fn discard(&self, id: &str) -> Done {
        self.act(id, "stop")?;
        self.engine.delete(&format!("/containers/{id}?force=true")).map_err(explain)
    }

    fn give_name(&self, id: &str, guest: &str) -> Done {
        self.act(id, &format!("rename?name={}", container_name(guest)))
    }

    fn act(&self, id: &str, action: &str) -> Done {
        self.engine.act(&format!("/containers/{id}/{action}")).map_err(explain)
    }
}

fn present(owned: &OwnedGuest) -> Result<&Container, &'static str> {
    owned.current().ok_or("it has no container")
}

pub fn is_up(status: &str) -> bool {
    matches!(status, "running" | "restarting" | "paused")
}

fn not_ours(what: &str, name: &str) -> String {
    format!("there is a {what} named {name} that this agent does not own, and will not touch")
}

pub fn explain(fault: Fault) -> String {
    match fault {
        Fault::Refused { message, .. } => format!("the engine says: {message:.400}"),
        other => format!("the engine failed: {other}"),
    }
}
