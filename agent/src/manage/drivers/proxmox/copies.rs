//! Cloning a guest as of one moment.
//!
//! The guest's mark records how it is being held still, so that `clean_up` can release it if the agent is killed
//! meanwhile.

use cairn_protocol::{desired::Kind, plan::STOPPED};

use super::{
    Done, Executor,
    api::{Api, Form, Method, is_set, text},
    machine::Machine,
    mark::{self, Mark},
};
use crate::log;

const SNAPSHOT: &str = "cairn-undo";

impl Executor<'_> {
    /// Readies a guest to be cloned. One that `runs_on` is shut down only if Proxmox cannot copy it as it runs.
    pub fn hold_still(&self, guest: &Machine, runs_on: bool) -> Result<Machine, String> {
        let way = match guest.kind {
            _ if self.state(guest)? == STOPPED => mark::AS_IT_IS,
            Kind::Lxc if runs_on && self.can_snapshot(guest)? => mark::FROM_SNAPSHOT,
            // Proxmox mirrors a running virtual machine's disks, and freezes it briefly to end all the mirrors at one
            // moment.
            Kind::Qemu if runs_on && !guest.has("tpmstate0") => mark::AS_IT_IS,
            _ => mark::SHUT_DOWN,
        };
        // Turn `onboot` off, or the clone would inherit it and start with the node.
        let held = self.write(guest, guest.mark.clone().set(mark::COPYING, way), Form::default().set("onboot", &0))?;
        match way {
            mark::SHUT_DOWN => return self.stop(&held),
            mark::FROM_SNAPSHOT => {
                self.api.act(Method::Post, &held.path("/snapshot"), Form::default().set("snapname", &SNAPSHOT))?;
            }
            _ => {}
        }
        self.reread(&held)
    }

    /// Ends [`Self::hold_still`], if that was begun. Unless it `runs_on`, a guest that was shut down stays so.
    pub fn let_go(&self, guest: &Machine, runs_on: bool) -> Result<Machine, String> {
        match guest.mark.get(mark::COPYING) {
            "" => return Ok(guest.clone()),
            // If it does not start, the next plan tries, and reports why.
            mark::SHUT_DOWN if runs_on => {
                self.power_on(guest).unwrap_or_else(|it| log::warn(&format!("cannot start {}: {it}", guest.name())));
            }
            mark::FROM_SNAPSHOT if self.snapshots(guest)?.iter().any(|name| name == SNAPSHOT) => {
                self.api.act(Method::Delete, &guest.path(&format!("/snapshot/{SNAPSHOT}")), &Form::default())?;
            }
            _ => {}
        }
        let (fresh, is_up) = (self.reread(guest)?, self.state(guest)? != STOPPED);
        self.write(&fresh, fresh.mark.clone().set(mark::COPYING, ""), Form::default().set("onboot", &u8::from(is_up)))
    }

    /// Clones `source` into a draft with this mark. It writes the draft's number into the mark.
    pub fn clone_of(&self, source: &Machine, mark: &mut Mark, name: &str) -> Result<Machine, String> {
        let mut form = Form::default();
        let vmid = self.begin_as(&mut form, mark, source.setting("description"))?;
        form.set("newid", &vmid).set(source.name_setting(), &name).set("full", &1);
        if source.mark.get(mark::COPYING) == mark::FROM_SNAPSHOT {
            form.set("snapname", &SNAPSHOT);
        }
        self.api.act(Method::Post, &source.path("/clone"), &form)?;
        let draft = self.made(source.kind, vmid)?;
        match source.attached_disks().into_iter().find(|slot| !draft.has(slot)) {
            Some(slot) => Err(format!("it was cloned without its disk {slot}")),
            None => Ok(draft),
        }
    }

    pub fn snapshots(&self, guest: &Machine) -> Result<Vec<String>, String> {
        let listed = self.api.list(&guest.path("/snapshot"))?;
        Ok(listed.iter().map(|it| text(&it["name"]).to_owned()).filter(|name| name != "current").collect())
    }

    fn can_snapshot(&self, guest: &Machine) -> Result<bool, String> {
        let is_allowed = self.api.holds("VM.Snapshot", &format!("/vms/{}", guest.vmid), false)?;
        Ok(is_allowed && is_set(&self.api.get(&guest.path("/feature?feature=snapshot"))?["hasFeature"]))
    }
}

/// Fails if Proxmox would refuse to clone the guest. Call it first, so that no guest is shut down in vain.
pub fn check_copyable(api: &Api, guest: &Machine) -> Done {
    match guest.attached_disks().into_iter().find(|slot| guest.setting(slot).starts_with('/')) {
        Some(slot) => Err(format!("Proxmox cannot clone its {slot}, which is a folder or a device of the node")),
        None => api.prove("VM.Clone", &format!("/vms/{}", guest.vmid), false),
    }
}
