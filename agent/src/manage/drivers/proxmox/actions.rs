//! Changing one guest in place.

use std::{thread, time::Duration};

use base64::{Engine, prelude::BASE64_STANDARD};
use cairn_protocol::{
    desired::{self, Kind},
    plan::STOPPED,
};

use super::{
    Done, Executor,
    api::{Form, Method, is_set, number},
    inventory::{PAUSED, state_of},
    machine::{Machine, option},
    mark::{self, Mark},
    random_id,
    variables::{BOOTSTRAP_FILE, VARIABLES_FILE, append_to_file, append_to_list},
};
use crate::{clock::steady_ms, manage::keys::guest::Bootstrap};

/// The slots for volumes. They start high, to avoid those that a golden image is likely to use.
const VOLUME_SLOTS: std::ops::RangeInclusive<u32> = 10..=30;

impl Executor<'_> {
    /// Reads the guest again, and fails unless it is the same one and is unlocked. Each change starts with this, since
    /// Proxmox reuses a number as soon as it is free.
    pub fn reread(&self, machine: &Machine) -> Result<Machine, String> {
        let fresh = Machine::read(self.api, machine.kind, machine.vmid)?;
        if !fresh.is_owned_by(self.owner) || fresh.id() != machine.id() {
            return Err(format!("guest {} is no longer the one that was observed", machine.vmid));
        }
        match fresh.setting("lock") {
            "" => Ok(fresh),
            lock => Err(format!("guest {} is locked ({lock:.40})", machine.vmid)),
        }
    }

    /// Sets the form's values and the mark together, unless anything has changed since `machine` was read.
    pub fn write(&self, machine: &Machine, mark: &Mark, form: &mut Form) -> Result<Machine, String> {
        form.set("digest", &machine.setting("digest")).set("description", &mark.put_in(machine.setting("description")));
        let method = if machine.kind == Kind::Lxc { Method::Put } else { Method::Post };
        self.api.act(method, &machine.path("/config"), form)?;
        self.reread(machine)
    }

    pub fn remark(&self, machine: &Machine, name: &str, value: &str) -> Result<Machine, String> {
        let fresh = self.reread(machine)?;
        self.write(&fresh, fresh.mark.clone().set(name, value), &mut Form::default())
    }

    pub fn state(&self, machine: &Machine) -> Result<&'static str, String> {
        Ok(state_of(&self.api.get(&machine.path("/status/current"))?))
    }

    /// Starts the guest, has it start with the node, and gives a virtual machine the variables that it is owed.
    pub fn start(&self, machine: &Machine, spec: &desired::Guest) -> Done {
        let is_owed_all = machine.mark.get(mark::OWED) == mark::ALL;
        // A start needs no signature, so it must not bring in variables that do.
        if is_owed_all && machine.mark.get(mark::ENVIRONMENT) != spec.environment_fingerprint() {
            return Err("its variables were changed before it had received the earlier ones".into());
        }
        self.has_acted.set(true);
        self.set_onboot(machine, true)?;
        self.power_on(machine)?;
        if machine.mark.get(mark::OWED).is_empty() {
            return Ok(());
        }
        let deadline = steady_ms() + i64::from(self.settings.boot_seconds) * 1000;
        while let Err(fault) = self.api.act(Method::Post, &machine.path("/agent/ping"), &Form::default()) {
            if steady_ms() >= deadline {
                return Err(format!("its guest agent did not answer within manage.proxmox.boot_seconds: {fault}"));
            }
            thread::sleep(Duration::from_millis(500));
        }
        if is_owed_all {
            self.deliver(machine, VARIABLES_FILE, &mut spec.variables())?;
        }
        let (bootstrap, fresh) = (self.issuer.bootstrap(machine.name())?, self.reread(machine)?);
        self.deliver(machine, BOOTSTRAP_FILE, &mut bootstrap.variables.iter().map(|(name, value)| (*name, &**value)))?;
        let mut mark = fresh.mark.clone();
        note_hashes(mark.set(mark::OWED, ""), &bootstrap);
        self.write(&fresh, &mark, &mut Form::default()).map(drop)
    }

    fn deliver(&self, machine: &Machine, path: &str, variables: &mut dyn Iterator<Item = (&str, &str)>) -> Done {
        let mut file = String::from("# Written by cairn-agent.\n");
        variables.for_each(|(name, value)| append_to_file(&mut file, name, value));
        let mut form = Form::default();
        form.set("file", &path).set("encode", &0).set("content", &BASE64_STANDARD.encode(file));
        self.api.act(Method::Post, &machine.path("/agent/file-write"), &form)
    }

    pub fn power_on(&self, machine: &Machine) -> Done {
        match self.state(machine)? {
            STOPPED => self.api.act(Method::Post, &machine.path("/status/start"), &Form::default()),
            PAUSED => self.api.act(Method::Post, &machine.path("/status/resume"), &Form::default()),
            _ => Ok(()),
        }
    }

    /// Stops the guest, keeps it from starting with the node, and returns its new configuration.
    pub fn stop(&self, machine: &Machine) -> Result<Machine, String> {
        self.set_onboot(machine, false)?;
        if self.state(machine)? != STOPPED {
            let mut form = Form::default();
            form.set("timeout", &self.settings.boot_seconds).set("forceStop", &1);
            self.api.act(Method::Post, &machine.path("/status/shutdown"), &form)?;
        }
        self.reread(machine)
    }

    /// Sets whether the guest starts with the node. One that does counts as started.
    pub fn set_onboot(&self, machine: &Machine, onboot: bool) -> Done {
        let fresh = self.reread(machine)?;
        let mut mark = fresh.mark.clone();
        let is_first = onboot && !mark.get(mark::UNSTARTED).is_empty();
        if is_first {
            mark.set(mark::UNSTARTED, "");
        }
        if is_first || is_set(&fresh.config["onboot"]) != onboot {
            self.write(&fresh, &mark, Form::default().set("onboot", &u8::from(onboot)))?;
        }
        Ok(())
    }

    /// A virtual machine takes other cores or memory only when it starts again.
    pub fn resize(&self, machine: &Machine, spec: &desired::Guest) -> Done {
        let mut form = Form::default();
        set_size(&mut form, machine, spec);
        let written = self.write(machine, &machine.mark, &mut form)?;
        let has_memory = spec.memory_mib.is_none_or(|mib| written.memory_mib() == u64::from(mib));
        let has_cores = cores(spec).is_none_or(|cores| number(&written.config["cores"]).unwrap_or(1) == cores);
        if (has_memory && has_cores) || self.state(machine)? == STOPPED {
            return Ok(());
        }
        self.start(&self.stop(machine)?, spec)
    }

    /// The size is absolute, so asking twice does no harm.
    pub fn grow(&self, machine: &Machine, spec: &desired::Guest, name: &str) -> Done {
        let size = spec.volumes.iter().find(|volume| volume.name.as_str() == name).and_then(|volume| volume.size_gib);
        let slot = machine.volumes().iter().find(|volume| volume.name == name).map(|volume| volume.slot);
        let (size, slot) = size.zip(slot).ok_or("the volume is gone")?;
        let mut form = Form::default();
        form.set("disk", &slot).set("size", &format!("{size}G")).set("digest", &machine.setting("digest"));
        self.api.act(Method::Put, &machine.path("/resize"), &form)
    }

    /// Gives a stopped guest the spec's variables and volumes, in one write with `mark` and whatever `form` has.
    pub fn configure(
        &self,
        machine: &Machine,
        spec: &desired::Guest,
        mut mark: Mark,
        form: &mut Form,
    ) -> Result<Machine, String> {
        let bus = if machine.kind == Kind::Lxc { "mp" } else { "scsi" };
        let mut free = VOLUME_SLOTS.map(|number| format!("{bus}{number}")).filter(|slot| !machine.has(slot));
        let present = machine.volumes();
        for gone in machine.mark.volumes().iter().filter(|volume| !machine.has(volume.slot)) {
            mark.forget_volume(gone.slot);
        }
        for wanted in &spec.volumes {
            let name = wanted.name.as_str();
            let mount = wanted.mount.as_ref().map(|mount| format!(",mp={mount}"));
            if let Some(volume) = present.iter().find(|volume| volume.name == name) {
                set_mount(form, machine, volume.slot, wanted.mount.as_deref());
                continue;
            }
            let slot = free.next().ok_or("it has no slot left for another volume")?;
            // A virtual machine finds a disk by its serial number. A container's volume is backed up only with
            // `backup=1`.
            let place = mount.unwrap_or_else(|| format!(",serial={name:.20}"));
            form.set(&slot, &format!("{}:{}{place},backup=1", self.storage()?, wanted.size_gib.unwrap_or(1)));
            mark.set_volume(&mark::Volume { slot: &slot, name, id: &random_id()? });
        }
        mark.set(mark::ENVIRONMENT, &spec.environment_fingerprint()).set(mark::UNSTARTED, mark::YES);
        if machine.kind == Kind::Lxc {
            let mut list = String::new();
            spec.variables().for_each(|(name, value)| append_to_list(&mut list, name, value));
            self.set_env(form, &mut mark, list)?;
        } else {
            mark.set(mark::OWED, mark::ALL);
        }
        self.has_acted.set(true);
        self.write(machine, &mark, form)
    }

    /// Gives a container these variables, and a new bootstrap.
    pub fn set_env(&self, form: &mut Form, mark: &mut Mark, mut list: String) -> Done {
        let bootstrap = self.issuer.bootstrap(mark.get(mark::GUEST))?;
        bootstrap.variables.iter().for_each(|(name, value)| append_to_list(&mut list, name, value));
        form.set("env", &list);
        note_hashes(mark, &bootstrap);
        Ok(())
    }

    /// Stops the guest and destroys one volume. The next plan starts it, since it may need the rest of its new spec to
    /// run.
    pub fn drop_volume(&self, machine: &Machine, id: &str) -> Done {
        check_unprotected(machine)?;
        let stopped = self.stop(machine)?;
        let slot = stopped.volumes().iter().find(|volume| volume.id == id).ok_or("the volume is gone")?.slot;
        let mut mark = stopped.mark.clone();
        mark.set(mark::DROPPING, stopped.setting(slot).split(',').next().unwrap_or_default()).forget_volume(slot);
        self.finish_drop(&self.write(&stopped, &mark, Form::default().set("delete", &slot))?)
    }

    /// Destroys the volume that `drop_volume` has detached. Proxmox keeps it in an `unused` slot until that is deleted.
    pub fn finish_drop(&self, machine: &Machine) -> Done {
        let (mut form, dropping) = (Form::default(), machine.mark.get(mark::DROPPING));
        if let Some((slot, _)) = machine.settings().find(|(slot, disk)| slot.starts_with("unused") && *disk == dropping)
        {
            form.set("delete", &slot);
        }
        self.write(machine, machine.mark.clone().set(mark::DROPPING, ""), &mut form).map(drop)
    }

    /// Destroys the guest, with every disk that its configuration names and no other.
    pub fn destroy(&self, machine: &Machine) -> Done {
        check_unprotected(machine)?;
        self.stop(machine)?;
        self.api.act(Method::Delete, &machine.path(""), Form::default().set("purge", &1))?;
        self.forget(machine.vmid);
        Ok(())
    }
}

pub fn check_unprotected(machine: &Machine) -> Done {
    match is_set(&machine.config["protection"]) {
        true => Err(format!("guest {} has Proxmox's protection switched on", machine.vmid)),
        false => Ok(()),
    }
}

/// Sets the CPU and memory. Memory that the spec leaves out stays as in `like`, and a CPU limit that it leaves out is
/// lifted.
pub fn set_size(form: &mut Form, like: &Machine, spec: &desired::Guest) {
    form.set("cpulimit", &spec.cpus.map_or(0.0, |cpus| (cpus * 100.0).round() / 100.0));
    form.set("memory", &spec.memory_mib.map_or(like.memory_mib(), u64::from));
    if let Some(cores) = cores(spec) {
        form.set("cores", &cores).set("sockets", &1);
    }
}

/// Keeps the volume's other options.
pub fn set_mount(form: &mut Form, machine: &Machine, slot: &str, mount: Option<&str>) {
    let disk = machine.setting(slot);
    if let Some((old, new)) = option(disk, "mp").zip(mount).filter(|(old, new)| old != new) {
        form.set(slot, &disk.replacen(&format!(",mp={old}"), &format!(",mp={new}"), 1));
    }
}

fn cores(spec: &desired::Guest) -> Option<u64> {
    spec.cpus.filter(|_| spec.kind == Kind::Qemu).map(|cpus| cpus.ceil() as u64)
}

fn note_hashes(mark: &mut Mark, bootstrap: &Bootstrap) {
    mark.set(mark::KEY, &bootstrap.key_sha256).set(mark::LOCAL_TOKEN, &bootstrap.local_token_sha256);
}
