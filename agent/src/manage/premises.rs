//! What a pass sees to before the guests: storage, then a restore from it, then the tunnel.

use std::path::PathBuf;

use cairn_protocol::{
    desired::Published,
    orders::Item,
    report::Recovery,
    signed::{Deed, Intent},
};

use super::{
    backup::{
        keeper::Brief,
        key::BackupKey,
        restore::{self, Restorer},
    },
    desk::Facilities,
    gate::Gate,
    reconcile::{Hold, Reconciler},
    storage::{self, Storekeeper},
    tunnel::Tunneller,
};
use crate::settings::Settings;

pub struct Premises {
    state_dir: PathBuf,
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
        Self { storekeeper: Storekeeper::new(settings), restorer: Restorer::new(&state_dir), tunneller, state_dir }
    }

    /// Leaves the reconciler a hold on each guest that waits to be restored.
    pub fn pass(
        &mut self,
        wanted: Option<&Published>,
        reconciler: &mut Reconciler,
        gate: &mut Gate,
        on_progress: &dyn Fn(Hold),
    ) -> Round {
        let stock = self.storekeeper.pass(wanted.map(|it| &it.state.storage[..]), reconciler.drivers(), gate);
        let outlook = wanted.map(|it| self.restorer.pass(it, stock.as_ref(), reconciler, on_progress));
        let outlook = outlook.unwrap_or_default();
        reconciler.holds = outlook.holds;
        let tunnel = self.tunneller.pass(wanted, outlook.tunnel.as_deref(), gate);

        let key = BackupKey::read(&self.state_dir);
        let problem = stock.as_ref().map_or_else(Some, |stock| stock.problem.as_ref());
        let problems = problem.into_iter().chain(key.as_ref().err()).cloned().collect();
        let recovery = reconciler.drivers().iter_mut().any(|driver| driver.vault().is_some()).then(|| Recovery {
            key_fingerprint: key.ok().flatten().map(|key| key.fingerprint()),
            restoring: Some(restore::is_unfinished(&self.state_dir)),
        });
        let brief = stock.as_ref().ok().map(|stock| Brief::new(stock, tunnel.digest));
        let storage::Stock { targets, mut items, mut blocked, .. } = stock.unwrap_or_default();
        items.extend(tunnel.item);
        blocked.extend(tunnel.blocked);
        let storage_targets = Some(targets).filter(|it| brief.is_some() && (recovery.is_some() || !it.is_empty()));
        let facilities = Facilities { storage_targets, tunnel: tunnel.health, recovery };
        Round { items, blocked, problems, facilities, brief }
    }

    /// For each thing that is not as desired: whether it needs a signature, and what it is. Changes nothing.
    pub fn preview(
        &mut self,
        wanted: &Published,
        reconciler: &mut Reconciler,
    ) -> Result<Vec<(&'static str, String)>, String> {
        let mut lines = self.storekeeper.preview(&wanted.state.storage, reconciler.drivers())?;
        if restore::is_unfinished(&self.state_dir) {
            lines.push(("benign", "restore each guest that is not there and has a backup, and not create it".into()));
        }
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
