//! Making a root from a golden image, moving a guest onto one, and clearing up when either is cut short.
//!
//! A move goes: draft → the volumes are handed to it as `next` → it runs → the old root is `retired` → destroyed.
//! Retiring is the one write that decides. Before it, `clean_up` hands the volumes back; after it, `clean_up` finishes.

use std::{sync::Mutex, thread, time::Duration};

use cairn_protocol::{
    desired::{self, Kind},
    plan::{RUNNING, STOPPED},
};

use super::{
    Done, Executor,
    actions::{check_unprotected, set_mount, set_size},
    api::{Form, Method, is_set, number, text},
    inventory::Inventory,
    machine::{Machine, host_name, option},
    mark::{self, Mark},
    random_id,
};
use crate::{log, threads::lock};

/// A container that is still running after this long has come up.
const TRIAL_SECONDS: u32 = 10;
/// The id of the draft that a restore test is using. Tests run on another thread than `clean_up`.
static UNDER_TEST: Mutex<String> = Mutex::new(String::new());

pub fn set_under_test(id: &str) {
    id.clone_into(&mut lock(&UNDER_TEST));
}

pub fn is_under_test(machine: &Machine) -> bool {
    *lock(&UNDER_TEST) == machine.id()
}

impl Executor<'_> {
    /// Creates the guest without starting it. The next plan starts it.
    pub fn create(&self, spec: &desired::Guest, image: &str) -> Done {
        self.inventory.check_name_is_free(spec.name.as_str())?;
        let draft = self.draft(spec, image, &random_id()?)?;
        let (mut mark, mut form) = (draft.mark.clone(), Form::default());
        mark.set(mark::STAGE, "");
        set_size(&mut form, &draft, spec);
        let bridge = &self.settings.bridge;
        match spec.kind {
            Kind::Lxc => form.set("net0", &format!("name=eth0,bridge={bridge},ip=dhcp")),
            _ => form.set("net0", &format!("virtio,bridge={bridge}")),
        };
        self.note(draft.vmid)?;
        self.configure(&draft, spec, mark, &mut form).map(drop)
    }

    /// Fills in the form for a call that creates a machine, and returns its number. The machine is an owned draft from
    /// the start.
    pub fn begin(&self, form: &mut Form, guest: &str, id: &str) -> Result<u64, String> {
        self.begin_as(form, Mark::default().set(mark::GUEST, guest).set(mark::ID, id), "")
    }

    /// Like [`Self::begin`], but it makes `mark` the new draft's mark and puts it in this description.
    pub fn begin_as(&self, form: &mut Form, mark: &mut Mark, description: &str) -> Result<u64, String> {
        let vmid = number(&self.api.get("/cluster/nextid")?).ok_or("Proxmox named no free number")?;
        mark.set(mark::OWNER, self.owner).set(mark::VMID, &vmid.to_string()).set(mark::STAGE, mark::DRAFT);
        form.set("description", &mark.put_in(description)).set("storage", &self.storage()?);
        Ok(vmid)
    }

    /// Reads the draft that a call has just created, and fails if that number belongs to anything else.
    pub fn made(&self, kind: Kind, vmid: u64) -> Result<Machine, String> {
        let made = Machine::read(self.api, kind, vmid)?;
        let is_draft = made.is_owned_by(self.owner) && made.stage() == mark::DRAFT;
        is_draft.then_some(made).ok_or_else(|| format!("guest {vmid} is not the one that was just made"))
    }

    fn draft(&self, spec: &desired::Guest, image: &str, id: &str) -> Result<Machine, String> {
        let (mut form, name) = (Form::default(), host_name(spec.name.as_str()));
        let vmid = self.begin(&mut form, spec.name.as_str(), id)?;
        if spec.kind == Kind::Lxc {
            form.set("vmid", &vmid).set("hostname", &name).set("ostemplate", &image).set("unprivileged", &1);
            // systemd needs nesting.
            form.set("rootfs", &format!("{}:{}", self.storage()?, self.settings.root_gib))
                .set("features", &"nesting=1");
            self.api.act(Method::Post, "lxc", &form)?;
        } else {
            // A linked clone would tie the guest to its template for good.
            form.set("newid", &vmid).set("name", &name).set("full", &1);
            self.api.act(Method::Post, &format!("qemu/{}/clone", self.inventory.template(image)?), &form)?;
        }
        let (made, mut form) = (self.made(spec.kind, vmid)?, Form::default());
        let mut mark = made.mark.clone();
        mark.set(mark::ROOT, &made.disks().join(",")).set(mark::VERSION, spec.version.as_deref().unwrap_or_default());
        form.set("onboot", &0).set("protection", &0);
        if spec.kind == Kind::Qemu && !made.setting("agent").split(',').any(|it| matches!(it, "1" | "enabled=1")) {
            form.set("agent", &1);
        }
        self.write(&made, &mark, &mut form)
    }

    /// Moves a guest to a new root. The old root is destroyed only when the new one has shown that it runs.
    pub fn move_to(&self, old: &Machine, spec: &desired::Guest, image: &str) -> Done {
        self.check_movable(old)?;
        // Use the observed state, since the guest has been shut down for its undo point since then.
        let was_up = self.inventory.guests().any(|(seen, state)| seen.vmid == old.vmid && *state != STOPPED);
        let draft = self.draft(spec, image, old.id())?;
        if let Some(volume) = old.volumes().iter().find(|volume| draft.has(volume.slot)) {
            return Err(format!("the golden image has a disk at {}, where a volume is", volume.slot));
        }
        self.note(draft.vmid)?;
        if let Err(fault) = self.try_out(old, &draft, spec) {
            return Err(match self.go_back(old, &draft, was_up).inspect_err(|_| self.has_acted.set(true)) {
                Ok(()) => format!("{fault}; the guest stays on version {}", old.mark.get(mark::VERSION)),
                Err(second) => format!("{fault}; and going back failed: {second}"),
            });
        }
        let retired = self.remark(old, mark::STAGE, mark::RETIRED)?;
        self.remark(&draft, mark::STAGE, "")?;
        self.destroy(&retired)
    }

    fn try_out(&self, old: &Machine, draft: &Machine, spec: &desired::Guest) -> Done {
        let (mut mark, mut form) = (draft.mark.clone(), Form::default());
        mark.set(mark::STAGE, mark::NEXT);
        old.volumes().iter().for_each(|volume| mark.set_volume(volume));
        set_size(&mut form, old, spec);
        // Copy the network cards with their MAC addresses, so that the guest keeps its DHCP leases.
        for (card, setting) in old.cards() {
            form.set(card, &setting);
        }
        self.write(draft, &mark, &mut form)?;
        self.carry_firewall(old, draft).map_err(|fault| format!("cannot carry its firewall over: {fault}"))?;
        self.stop(old)?;
        old.volumes().iter().try_for_each(|volume| self.hand(volume.slot, old, draft))?;
        let next = self.reread(draft)?;
        if let Some(volume) = old.volumes().iter().find(|volume| !next.has(volume.slot)) {
            return Err(format!("the volume {} did not arrive", volume.name));
        }
        let next = self.configure(&next, spec, next.mark.clone(), &mut Form::default())?;
        if !spec.running {
            return Ok(());
        }
        self.start(&next, spec)?;
        if spec.kind == Kind::Lxc {
            thread::sleep(Duration::from_secs(TRIAL_SECONDS.min(self.settings.boot_seconds).into()));
        }
        if self.state(&next)? == RUNNING { Ok(()) } else { Err("the new version ended at once".into()) }
    }

    fn go_back(&self, old: &Machine, next: &Machine, was_up: bool) -> Done {
        self.wait_for_tasks(old)?;
        self.undo(old, next)?;
        let (fresh, mut form) = (self.reread(old)?, Form::default());
        for volume in old.volumes() {
            set_mount(&mut form, &fresh, volume.slot, option(old.setting(volume.slot), "mp"));
        }
        self.write(&fresh, &fresh.mark, form.set("onboot", &u8::from(was_up)))?;
        if was_up { self.power_on(old) } else { Ok(()) }
    }

    /// Undoes a move. `next` is destroyed only once each volume that it was given is back with `old`.
    fn undo(&self, old: &Machine, next: &Machine) -> Done {
        let next = self.stop(next)?;
        let given = next.mark.volumes();
        for volume in old.mark.volumes().iter().filter(|volume| given.iter().any(|it| it.id == volume.id)) {
            if next.has(volume.slot) {
                self.hand(volume.slot, &next, old)?;
            }
            if !self.reread(old)?.has(volume.slot) {
                return Err(format!(
                    "the volume {} is with neither guest {} nor {}: attach it to the first as {}",
                    volume.name, old.vmid, next.vmid, volume.slot
                ));
            }
        }
        self.destroy(&next)
    }

    /// Moves a volume from one machine to another. Proxmox renames it, and copies nothing.
    fn hand(&self, slot: &str, from: &Machine, to: &Machine) -> Done {
        let (call, noun) = if from.kind == Kind::Lxc { ("/move_volume", "volume") } else { ("/move_disk", "disk") };
        let mut form = Form::default();
        form.set(noun, &slot).set("target-vmid", &to.vmid).set("digest", &self.reread(from)?.setting("digest"));
        self.api.act(Method::Post, &from.path(call), &form)
    }

    /// Waits for the tasks that may affect this machine. A task outlives the agent, and could move a volume to a root
    /// that is about to be destroyed, or still be cloning the guest.
    fn wait_for_tasks(&self, machine: &Machine) -> Done {
        const OF_A_COPY: [&str; 6] = ["vzclone", "qmclone", "vzsnapshot", "vzdelsnapshot", "vzshutdown", "qmshutdown"];
        let kin = || self.inventory.owned.iter().map(|(it, _)| it).filter(|it| it.name() == machine.name());
        for task in self.api.list("tasks?source=active&limit=1000")? {
            let (id, kind) = (text(&task["id"]), text(&task["type"]));
            // A task that moves a volume has an id like `100-mp10>101-mp10`.
            if id.contains('>') || OF_A_COPY.contains(&kind) && kin().any(|it| it.vmid.to_string() == id) {
                self.api.wait_for(text(&task["upid"]))?;
            }
        }
        Ok(())
    }

    /// Clears up after the guest with the id `only`, or after all. True if there was anything to do.
    pub fn clean_up(&self, only: Option<&str>) -> Result<bool, String> {
        self.clean_up_matching(&|machine| only.map_or_else(|| !is_under_test(machine), |id| machine.id() == id))
    }

    pub fn clean_up_matching(&self, is_meant: &dyn Fn(&Machine) -> bool) -> Result<bool, String> {
        let is_left = |(machine, state): &&(Machine, &str)| match machine.stage() {
            "" => [mark::DROPPING, mark::COPYING].iter().any(|name| !machine.mark.get(name).is_empty()),
            mark::POINT => *state != STOPPED || is_set(&machine.config["onboot"]),
            _ => true,
        };
        let mut outcome = Ok(false);
        for (machine, _) in self.inventory.owned.iter().filter(is_left).filter(|(machine, _)| is_meant(machine)) {
            log::info(&format!("{}: clearing up guest {}, left by an unfinished change", machine.name(), machine.vmid));
            let cleared = self.clear(machine).map_err(|fault| format!("{}: cannot clear up: {fault}", machine.name()));
            outcome = outcome.and(cleared.map(|()| true));
        }
        outcome
    }

    fn clear(&self, machine: &Machine) -> Done {
        self.wait_for_tasks(machine)?;
        let fresh = self.reread(machine)?;
        match (fresh.stage(), self.inventory.at_stage("", fresh.id())) {
            _ if fresh.stage() != machine.stage() => Ok(()),
            ("", _) if fresh.mark.get(mark::DROPPING).is_empty() => self.let_go(&fresh, true).map(drop),
            ("", _) => self.finish_drop(&fresh),
            (mark::POINT, _) => self.stop(&fresh).map(drop),
            (mark::NEXT, Some(old)) => self.undo(old, &fresh),
            (mark::NEXT, None) => self.remark(&fresh, mark::STAGE, "").map(drop),
            // A clone inherits its source's protection, which must be lifted before it can be destroyed.
            (mark::DRAFT, _) if is_set(&fresh.config["protection"]) => {
                self.destroy(&self.write(&fresh, &fresh.mark, Form::default().set("protection", &0))?)
            }
            (mark::DRAFT, _) => self.destroy(&fresh),
            (mark::RETIRED, _) if fresh.volumes().is_empty() => self.destroy(&fresh),
            _ => Err(format!("guest {} is not as the agent left it", fresh.vmid)),
        }
    }

    /// Lists the node's guests again and cleans up, so that a change which keeps failing does not fill the storage with
    /// drafts.
    pub fn reload_and_clean_up(&self, only: Option<&str>) {
        let inventory = Inventory::take(self.api, self.owner, self.vmid_file);
        if let Err(fault) = inventory.and_then(|inventory| Executor { inventory: &inventory, ..*self }.clean_up(only)) {
            log::warn(&fault);
        }
    }

    pub fn check_movable(&self, old: &Machine) -> Done {
        let disk = old.stray_disk().map(|slot| format!("disk {slot}"));
        match disk.or(self.snapshots(old)?.first().map(|name| format!("snapshot {name:.40}"))) {
            Some(what) => Err(format!("its {what} is not the agent's, and would be destroyed with the old root")),
            None => check_unprotected(old),
        }
    }
}
