//! Storage targets: the drives, repositories and backup servers that a host has. The hub gives each a role, and a
//! change that could lose data waits for an op. Taking the backups is the job of `backup`.

mod disks;
pub mod drives;
mod plan;

use std::path::{Path, PathBuf};

use cairn_protocol::{
    Timestamp,
    desired::{Role, Storage},
    orders::{Item, ItemState},
    report::StorageTarget,
    signed::{Intent, OpKind},
};
pub use plan::InForce;

use self::{
    drives::{Drive, Drives},
    plan::{Next, Seen},
};
use crate::{
    log,
    manage::{
        driver::{Driver, repositories},
        gate::{Gate, Permit},
        records::spare,
    },
    settings::Settings,
};

/// One target needs at most three changes (detach, format, accept), and a last step to see that it is done.
const MAX_STEPS: usize = 4;

pub struct StorageManager {
    state_dir: PathBuf,
    drives: Drives,
    /// The targets that the drivers last reported, as opposed to drives.
    others: Vec<StorageTarget>,
    /// Why a driver could not list its targets. Those count as unreachable, and the others are not affected.
    blind: Option<String>,
    in_force: Vec<InForce>,
    /// The drives that could not be mounted, and why.
    unmounted: Vec<(String, String)>,
}

#[derive(Default)]
pub struct StorageStatus {
    pub targets: Vec<StorageTarget>,
    pub in_force: Vec<InForce>,
    pub items: Vec<Item>,
    pub blocked: Vec<Intent>,
    pub problem: Option<String>,
}

pub fn is_about_storage(op_kind: &OpKind) -> bool {
    use OpKind::{DetachStorage, FormatDrive, ShortenBackups, SlowBackups, StopBackups, WipeDrive};
    matches!(op_kind, DetachStorage { .. } | FormatDrive { .. } | WipeDrive { .. })
        || matches!(op_kind, ShortenBackups { .. } | SlowBackups { .. } | StopBackups { .. })
}

/// The policies in force. A damaged file is an error: if it counted as empty, retention could be shortened without an
/// op.
pub fn in_force(state_dir: &Path) -> Result<Vec<InForce>, String> {
    let advice = |fault| format!("{fault}: no storage is changed and no backup taken until it is mended or removed");
    spare::read(&state_dir.join(spare::STORAGE)).map(Option::unwrap_or_default).map_err(advice)
}

impl StorageManager {
    pub fn new(settings: &Settings) -> Self {
        let (state_dir, drives) = (settings.state_dir.clone(), Drives::new(settings));
        Self { state_dir, drives, others: Vec::new(), blind: None, in_force: Vec::new(), unmounted: Vec::new() }
    }

    /// Brings each target in line with its desired role. Without a desired state, what is in force stays so.
    pub fn pass(
        &mut self,
        wanted: Option<&[Storage]>,
        drivers: &mut [Box<dyn Driver>],
        gate: &mut Gate,
    ) -> Result<StorageStatus, String> {
        self.observe(wanted.unwrap_or_default(), drivers)?;
        let kept: Vec<_> = self.in_force.iter().map(|it| it.storage.clone()).collect();
        let wanted = wanted.unwrap_or(&kept);
        self.mount_drives(wanted)?;
        gate.account_for_crash(|intent| {
            let still = self.next(&intent.target, wanted);
            let is_left = matches!(still, Next::Sign(op_kind) if op_kind.on("").op_type == intent.op_type);
            intent.op_kind().ok().filter(is_about_storage).map(|_| !is_left)
        });
        let mut storage_status = StorageStatus { problem: self.blind.clone(), ..StorageStatus::default() };
        for id in self.ids(wanted) {
            let (state, message) = self.converge(&id, wanted, gate, &mut storage_status.blocked);
            if state != ItemState::Converged || self.in_force(&id).is_some() {
                storage_status.items.push(Item { item: format!("storage {id}"), state, message });
            }
        }
        Ok(StorageStatus { targets: self.targets(), in_force: self.in_force.clone(), ..storage_status })
    }

    /// For each target that is not as desired: whether that needs a signature, and what it is. Changes nothing.
    pub fn preview(
        &mut self,
        wanted: &[Storage],
        drivers: &mut [Box<dyn Driver>],
    ) -> Result<Vec<(&'static str, String)>, String> {
        self.observe(wanted, drivers)?;
        let line = |id: String| match self.next(&id, wanted) {
            Next::Nothing => None,
            Next::Accept => Some(("benign", format!("{id}: put its policy in force"))),
            Next::Sign(op_kind) => Some(("needs a signature", format!("{id}: {}", in_words(&op_kind)))),
            Next::Refuse(why) | Next::Wait(why) => Some(("refused", format!("{id}: {why}"))),
        };
        Ok(self.ids(wanted).into_iter().filter_map(line).collect())
    }

    fn observe(&mut self, wanted: &[Storage], drivers: &mut [Box<dyn Driver>]) -> Result<(), String> {
        self.in_force = in_force(&self.state_dir)?;
        (self.others, self.blind) = (Vec::new(), None);
        for driver in drivers {
            self.others.extend(driver.storage().map_err(|fault| self.blind = Some(fault)).unwrap_or_default());
        }
        self.look_at_drives(wanted)
    }

    fn look_at_drives(&mut self, wanted: &[Storage]) -> Result<(), String> {
        let in_force = self.in_force.iter().map(|it| &it.storage);
        let named: Vec<_> = wanted.iter().chain(in_force).map(|it| it.durable_id.as_str()).collect();
        self.drives.observe(&|id| named.contains(&id))
    }

    /// A drive that has a role is mounted whenever it is there, even while an op to detach it waits.
    fn mount_drives(&mut self, wanted: &[Storage]) -> Result<(), String> {
        self.unmounted.clear();
        let mut has_changed = false;
        for Storage { durable_id, .. } in self.in_force.iter().map(|it| &it.storage).filter(|it| it.role != Role::Wiped)
        {
            let Some(drive) = self.drives.find(durable_id).filter(|it| !it.is_mounted()) else { continue };
            match drive.mount() {
                Ok(()) => has_changed = true,
                Err(fault) => self.unmounted.push((durable_id.clone(), fault)),
            }
        }
        if has_changed { self.look_at_drives(wanted) } else { Ok(()) }
    }

    fn converge(
        &mut self,
        id: &str,
        wanted: &[Storage],
        gate: &mut Gate,
        blocked: &mut Vec<Intent>,
    ) -> (ItemState, String) {
        for _ in 0..MAX_STEPS {
            let made = match self.next(id, wanted) {
                Next::Nothing => break,
                Next::Refuse(why) => return (ItemState::Refused, why),
                Next::Wait(why) => return (ItemState::Failed, why),
                Next::Accept => self.accept(id, find(wanted, id), None),
                Next::Sign(op_kind) => {
                    let Some(permit) = gate.permit(&op_kind.on(id)) else {
                        blocked.push(op_kind.on(id));
                        return (ItemState::PendingSignature, in_words(&op_kind));
                    };
                    let made = self.carry_out(id, find(wanted, id), &permit, gate.now());
                    gate.finish(permit, &made);
                    // A change that failed stays blocked, or the hub would not let its op be reissued.
                    made.inspect_err(|_| blocked.push(op_kind.on(id)))
                }
            };
            if let Err(fault) = made.and(self.look_at_drives(wanted)).and_then(|()| self.mount_drives(wanted)) {
                return (ItemState::Failed, fault);
            }
        }
        match self.unmounted.iter().find(|(unmounted, _)| unmounted == id) {
            Some((_, fault)) => (ItemState::Failed, fault.clone()),
            None => (ItemState::Converged, String::new()),
        }
    }

    fn next(&self, id: &str, wanted: &[Storage]) -> Next {
        let (drive, wanted) = (self.drives.find(id), find(wanted, id));
        let target = drive.map(Drive::as_target).or_else(|| self.other(id).cloned());
        if target.is_none() && wanted.is_some() && !self.drives.allows(id) && self.blind.is_none() {
            return Next::Refuse("this agent's settings allow no such storage".into());
        }
        let target = target.unwrap_or_else(|| self.missing(id));
        let seen = Seen { target: &target, is_usable: drive.is_none_or(Drive::can_be_mounted) };
        plan::next(wanted, self.in_force(id), seen)
    }

    fn carry_out(&mut self, id: &str, wanted: Option<&Storage>, permit: &Permit, now: Timestamp) -> Result<(), String> {
        let drive = self.drives.find(id);
        match permit.op_kind() {
            OpKind::ShortenBackups { .. } => return self.accept(id, wanted, Some(now)),
            OpKind::StopBackups { .. } => return self.accept(id, wanted, None),
            OpKind::SlowBackups { .. } => {
                // This op allows only the slower schedule. A shorter retention needs an op of its own.
                let (mut slower, kept) = (wanted.cloned(), self.in_force(id).and_then(|it| it.keep_days));
                for policy in slower.iter_mut().flat_map(|it| &mut it.backup) {
                    policy.keep_days = policy.keep_days.max(kept.unwrap_or(0));
                }
                return self.accept(id, slower.as_ref(), None);
            }
            OpKind::DetachStorage { .. } => drive.map_or(Ok(()), |drive| drive.unmount(permit))?,
            _ => {
                drive.ok_or("it is missing")?.erase(permit).and_then(|()| repositories::forget(&self.state_dir, id))?
            }
        }
        self.accept(id, None, None)
    }

    fn accept(&mut self, id: &str, wanted: Option<&Storage>, shortened_at: Option<Timestamp>) -> Result<(), String> {
        let name =
            self.drives.find(id).map(Drive::as_target).or_else(|| self.other(id).cloned()).and_then(|it| it.name);
        let mut all = self.in_force.clone();
        all.retain(|it| it.storage.durable_id != id);
        if let Some(wanted) = wanted {
            let new = InForce::after(self.in_force(id), wanted, name);
            all.push(InForce { shortened_at: shortened_at.or(new.shortened_at), ..new });
        }
        spare::write(&self.state_dir.join(spare::STORAGE), &all)?;
        self.in_force = all;
        log::info(&format!("done: storage {id} has the role {}", wanted.map_or("none", |it| it.role.name())));
        Ok(())
    }

    /// The targets that are present, and those that have a role but are missing.
    pub fn targets(&self) -> Vec<StorageTarget> {
        let mut targets: Vec<_> = self.drives.all().iter().map(Drive::as_target).chain(self.others.clone()).collect();
        for InForce { storage, name, .. } in self.in_force.iter() {
            let id = Some(storage.durable_id.clone());
            let at = targets.iter().position(|target| target.durable_id == id).unwrap_or(targets.len());
            if at == targets.len() {
                if storage.role == Role::Wiped {
                    continue;
                }
                targets.push(StorageTarget { name: name.clone(), ..self.missing(&storage.durable_id) });
            }
            let target = &mut targets[at];
            if let Some((_, fault)) = self.unmounted.iter().find(|(id, _)| *id == storage.durable_id) {
                (target.reachable, target.message) =
                    (Some(false), Some(target.in_use.as_ref().unwrap_or(fault).clone()));
            }
            target.role = Some(storage.role.name().into());
            target.class = storage.class.map(|class| class.name().into());
            target.every_hours = storage.backup.map(|policy| policy.every_hours);
            target.keep_days = storage.backup.map(|policy| policy.keep_days);
            target.restore_test_days = storage.backup.and_then(|policy| policy.test_days());
        }
        targets
    }

    fn missing(&self, id: &str) -> StorageTarget {
        let why = self.blind.clone().filter(|_| !self.drives.allows(id)).unwrap_or_else(|| "it is missing".into());
        let (durable_id, kind) = (Some(id.into()), id.split(':').next().map(Into::into));
        StorageTarget { durable_id, kind, reachable: Some(false), message: Some(why), ..StorageTarget::default() }
    }

    fn ids(&self, wanted: &[Storage]) -> Vec<String> {
        let dropped = self.in_force.iter().map(|it| &it.storage).filter(|it| find(wanted, &it.durable_id).is_none());
        wanted.iter().chain(dropped).map(|it| it.durable_id.clone()).collect()
    }

    fn in_force(&self, id: &str) -> Option<&InForce> {
        self.in_force.iter().find(|it| it.storage.durable_id == id)
    }

    fn other(&self, id: &str) -> Option<&StorageTarget> {
        self.others.iter().find(|target| target.durable_id.as_deref() == Some(id))
    }
}

fn find<'a>(wanted: &'a [Storage], id: &str) -> Option<&'a Storage> {
    wanted.iter().find(|it| it.durable_id == id)
}

fn in_words(op_kind: &OpKind) -> String {
    match op_kind {
        OpKind::FormatDrive { contents, .. } => format!("format it, and lose what is on it: {contents:.300}"),
        OpKind::WipeDrive { contents, .. } => format!("wipe it, and lose what is on it: {contents:.300}"),
        OpKind::ShortenBackups { keep_days, .. } => format!("keep its backups for only {keep_days} days"),
        OpKind::StopBackups { .. } => "take no more backups to it".into(),
        OpKind::SlowBackups { every_hours, .. } => format!("take a backup only every {every_hours} hours"),
        _ => "detach it".into(),
    }
}
