//! What the node has, and which of it belongs to this agent.

use std::path::Path;

use cairn_protocol::{
    desired::Kind,
    plan::{RUNNING, STOPPED},
};
use serde_json::Value;

use super::{
    api::{Api, is_set, number, text},
    machine::{Machine, host_name},
    mark, vmids,
};

pub const PAUSED: &str = "paused";

#[derive(Default)]
pub struct Inventory {
    /// This agent's machines at every stage, each with its state.
    pub owned: Vec<(Machine, &'static str)>,
    /// The number and name of every other guest, and of each template of a virtual machine.
    others: Vec<(u64, String)>,
    templates: Vec<(u64, String)>,
}

impl Inventory {
    pub fn take(api: &Api, owner: &str, vmid_file: &Path) -> Result<Self, String> {
        api.prove("VM.Audit", "/vms", true)?;
        let (mut inventory, mut missing) = (Self::default(), vmids::recall(vmid_file)?);
        for (kind, path) in [(Kind::Lxc, "lxc"), (Kind::Qemu, "qemu?full=1")] {
            for listed in api.list(path)? {
                let vmid = number(&listed["vmid"]).ok_or("Proxmox lists a guest without a number")?;
                missing.retain(|known| *known != vmid);
                let (machine, named) = (Machine::read(api, kind, vmid)?, (vmid, text(&listed["name"]).to_owned()));
                match is_set(&listed["template"]) {
                    true if kind == Kind::Qemu => inventory.templates.push(named),
                    false if machine.is_owned_by(owner) => inventory.owned.push((machine, state_of(&listed))),
                    _ => inventory.others.push(named),
                }
            }
        }
        // A known guest may be unlisted because of a permission or a migration. It is gone only if its number is free,
        // which any token may ask.
        for vmid in missing {
            api.get(&format!("/cluster/nextid?vmid={vmid}")).map_err(|fault| {
                format!(
                    "this agent's guest {vmid} is on another node, or hidden from the API token; if it is gone, take \
                     its number out of {} ({fault})",
                    vmid_file.display()
                )
            })?;
        }
        Ok(inventory)
    }

    pub fn record(&self, vmid_file: &Path) -> Result<(), String> {
        let numbers: Vec<_> = self.guests().map(|(machine, _)| machine.vmid).collect();
        vmids::remember(vmid_file, &numbers)
    }

    /// The machines that are guests. A successor is the guest once the root that it replaces is retired.
    pub fn guests(&self) -> impl Iterator<Item = &(Machine, &'static str)> {
        self.owned.iter().filter(|(machine, _)| match machine.stage() {
            "" => true,
            mark::NEXT => self.at_stage("", machine.id()).is_none(),
            _ => false,
        })
    }

    pub fn guest(&self, name: &str) -> Option<&Machine> {
        self.guests().map(|(machine, _)| machine).find(|machine| machine.name() == name)
    }

    pub fn at_stage(&self, stage: &str, id: &str) -> Option<&Machine> {
        self.owned.iter().map(|(machine, _)| machine).find(|machine| machine.stage() == stage && machine.id() == id)
    }

    /// Fails if a guest has this name. One that the agent does not own may be this very guest, with its description
    /// edited or from before the agent lost its identity.
    pub fn check_name_is_free(&self, guest: &str) -> Result<(), String> {
        let name = host_name(guest);
        match self.others.iter().find(|(_, other)| *other == name) {
            Some((vmid, _)) => {
                Err(format!("there is a guest named {name} ({vmid}) that this agent does not own, and will not touch"))
            }
            None if self.guest(guest).is_some() => Err("it exists already".into()),
            None => Ok(()),
        }
    }

    pub fn template(&self, name: &str) -> Result<u64, String> {
        let mut named = self.templates.iter().filter(|(_, other)| other == name);
        match (named.next(), named.next()) {
            (Some((vmid, _)), None) => Ok(*vmid),
            (None, _) => Err(format!("the node has no template named {name}")),
            _ => Err(format!("the node has more than one template named {name}")),
        }
    }
}

pub fn state_of(status: &Value) -> &'static str {
    match (text(&status["status"]), text(&status["qmpstatus"])) {
        ("stopped", _) => STOPPED,
        ("running", "paused" | "suspended") => PAUSED,
        ("running", _) => RUNNING,
        _ => "unknown",
    }
}
