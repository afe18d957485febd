//! What a pass sees to before the guests: storage, then a restore from it, then the tunnel.

use std::path::PathBuf;

use cairn_protocol::{
    Timestamp,
    desired::Published,
    orders::Item,
    report::Recovery,
    signed::{Deed, Intent},
};

use crate::{
    manage::{
        backup::restore::{self, Restorer, Scene},
        gate::Gate,
        keys::{backup::BackupKey, pinned::Pins},
        mailbox::{Brief, Facilities},
        reconcile::{Reconciler, assessment::Hold},
        storage::{self, Storekeeper},
        tunnel::Tunneller,
    },
    settings::Settings,
};

pub struct Premises {
    state_dir: PathBuf,
    pins: Pins,
    storekeeper: Storekeeper,
    restorer: Restorer,
    tunneller: Tunneller,
}

pub struct Round {
    pub items: Vec<Item>,
    pub blocked: Vec<Intent>,
    pub problems: Vec<String>,
    pub facilities: Facilities,
    /// `None` if the storage could not be seen.
    pub brief: Option<Brief>,
}

impl Premises {
    pub fn new(settings: &Settings) -> Self {
        let (state_dir, tunneller) = (settings.state_dir.clone(), Tunneller::new(settings));
        let (pins, storekeeper) = (Pins::new(settings), Storekeeper::new(settings));
        Self { restorer: Restorer::new(&state_dir, pins.clone()), pins, storekeeper, tunneller, state_dir }
    }

    /// Leaves the reconciler a hold on each guest that waits for its backups.
    pub fn pass(
        &mut self,
        wanted: Option<&Published>,
        reconciler: &mut Reconciler,
        gate: &mut Gate,
        on_progress: &dyn Fn(Hold),
    ) -> Round {
        let stock = self.storekeeper.pass(wanted.map(|it| &it.state.storage[..]), reconciler.drivers(), gate);
        let (targets, now) = (stock.as_ref().map(|stock| &stock.targets[..]), gate.now());
        let scene = wanted.map(|wanted| Scene { wanted, targets, now, on_progress: Some(on_progress) });
        let lost_tunnel = scene.and_then(|scene| self.restorer.pass(scene, reconciler));
        let tunnel = self.tunneller.pass(wanted, lost_tunnel.as_deref(), gate);

        let key = BackupKey::read(&self.state_dir);
        let problem = stock.as_ref().map_or_else(Some, |stock| stock.problem.as_ref());
        let problems = problem.into_iter().chain(key.as_ref().err()).cloned().collect();
        let recovery = reconciler.drivers().iter_mut().any(|driver| driver.vault().is_some()).then(|| Recovery {
            key_fingerprint: key.ok().flatten().map(|key| key.fingerprint()),
            restoring: Some(restore::is_unfinished(&self.state_dir)),
        });
        let brief = stock.as_ref().ok().map(|stock| Brief::new(stock, tunnel.digest, self.pins.trust().ok()));
        let storage::Stock { targets, mut items, mut blocked, .. } = stock.unwrap_or_default();
        items.extend(tunnel.item);
        blocked.extend(tunnel.blocked);
        let storage_targets = Some(targets).filter(|it| brief.is_some() && (recovery.is_some() || !it.is_empty()));
        let facilities = Facilities { storage_targets, tunnel: tunnel.health, recovery };
        Round { items, blocked, problems, facilities, brief }
    }

    /// For each thing that is not as desired: whether it needs a signature, and what it is. Changes nothing, and leaves
    /// the reconciler a hold on each guest that would be restored or would wait.
    pub fn preview(
        &mut self,
        wanted: &Published,
        reconciler: &mut Reconciler,
        now: Timestamp,
    ) -> Result<Vec<(&'static str, String)>, String> {
        let mut lines = self.storekeeper.preview(&wanted.state.storage, reconciler.drivers())?;
        let targets = self.storekeeper.targets();
        self.restorer.pass(Scene { wanted, targets: Ok(&targets), now, on_progress: None }, reconciler);
        lines.extend(self.tunneller.preview(wanted));
        Ok(lines)
    }
}

impl Round {
    /// Whether it could tell if this deed is needed.
    pub fn has_looked_for(&self, deed: &Deed) -> bool {
        self.brief.is_some() || !storage::is_about_storage(deed)
    }
}
