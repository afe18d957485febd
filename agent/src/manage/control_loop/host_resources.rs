//! The part of a pass that comes before the guests: storage, then any restore from it, then the tunnel.

use std::path::PathBuf;

use cairn_protocol::{
    Timestamp,
    desired::Published,
    orders::Item,
    report::Recovery,
    signed::{Intent, OpKind},
};

use crate::{
    manage::{
        backup::restore::{self, RestoreContext, Restorer},
        gate::Gate,
        keys::{backup::BackupKey, pinned::Pins},
        mailbox::{BackupPlan, ResourceStatus},
        reconcile::{Reconciler, assessment::Hold},
        storage::{self, StorageManager},
        tunnel::TunnelManager,
    },
    settings::Settings,
};

pub struct HostResources {
    state_dir: PathBuf,
    pins: Pins,
    storage_manager: StorageManager,
    restorer: Restorer,
    tunnel_manager: TunnelManager,
}

pub struct ResourcePass {
    pub items: Vec<Item>,
    pub blocked: Vec<Intent>,
    pub problems: Vec<String>,
    pub resource_status: ResourceStatus,
    /// `None` if the storage could not be seen.
    pub backup_plan: Option<BackupPlan>,
}

impl HostResources {
    pub fn new(settings: &Settings) -> Self {
        let (state_dir, tunnel_manager) = (settings.state_dir.clone(), TunnelManager::new(settings));
        let (pins, storage_manager) = (Pins::new(settings), StorageManager::new(settings));
        Self { restorer: Restorer::new(&state_dir, pins.clone()), pins, storage_manager, tunnel_manager, state_dir }
    }

    /// Leaves the reconciler a hold on each guest that waits for its backups.
    pub fn pass(
        &mut self,
        wanted: Option<&Published>,
        reconciler: &mut Reconciler,
        gate: &mut Gate,
        on_progress: &dyn Fn(Hold),
    ) -> ResourcePass {
        let storage = self.storage_manager.pass(wanted.map(|it| &it.state.storage[..]), &mut reconciler.drivers, gate);
        let (targets, now) = (storage.as_ref().map(|status| &status.targets[..]), gate.now());
        let context = wanted.map(|wanted| RestoreContext { wanted, targets, now, on_progress: Some(on_progress) });
        let lost_tunnel = context.and_then(|context| self.restorer.pass(context, reconciler));
        let tunnel = self.tunnel_manager.pass(wanted, lost_tunnel.as_deref(), gate);

        let key = BackupKey::read(&self.state_dir);
        let problem = storage.as_ref().map_or_else(Some, |status| status.problem.as_ref());
        let problems = problem.into_iter().chain(key.as_ref().err()).cloned().collect();
        let recovery = reconciler.drivers.iter_mut().any(|driver| driver.backup_driver().is_some()).then(|| Recovery {
            key_fingerprint: key.ok().flatten().map(|key| key.fingerprint()),
            restoring: Some(restore::is_unfinished(&self.state_dir)),
        });
        let backup_plan =
            storage.as_ref().ok().map(|status| BackupPlan::new(status, tunnel.digest, self.pins.trust().ok()));
        let storage::StorageStatus { targets, mut items, mut blocked, .. } = storage.unwrap_or_default();
        items.extend(tunnel.item);
        blocked.extend(tunnel.blocked);
        let storage_targets =
            Some(targets).filter(|it| backup_plan.is_some() && (recovery.is_some() || !it.is_empty()));
        let resource_status = ResourceStatus { storage_targets, tunnel: tunnel.health, recovery };
        ResourcePass { items, blocked, problems, resource_status, backup_plan }
    }

    /// For each thing that is not as desired: whether it needs a signature, and what it is. Changes nothing, and leaves
    /// the reconciler a hold on each guest that would be restored or would wait.
    pub fn preview(
        &mut self,
        wanted: &Published,
        reconciler: &mut Reconciler,
        now: Timestamp,
    ) -> Result<Vec<(&'static str, String)>, String> {
        let mut lines = self.storage_manager.preview(&wanted.state.storage, &mut reconciler.drivers)?;
        let targets = self.storage_manager.targets();
        self.restorer.pass(RestoreContext { wanted, targets: Ok(&targets), now, on_progress: None }, reconciler);
        lines.extend(self.tunnel_manager.preview(wanted));
        Ok(lines)
    }
}

impl ResourcePass {
    /// Whether this pass could tell if such an op is needed.
    pub fn has_looked_for(&self, op_kind: &OpKind) -> bool {
        self.backup_plan.is_some() || !storage::is_about_storage(op_kind)
    }
}
