//! Changing the host as the hub asks, within what the local settings allow.
//!
//! The sending thread puts the orders from each reply in the mailbox. The control loop, on its own thread, then makes a
//! pass (observe → plan → gate → apply) and puts its status there for the next report. Slow work never delays a report.
//!
//! Each module imports only those before it in this order: `system`, `records`, `undo`, `gate`, `keys`, `driver`,
//! `storage`, `drivers`, `mailbox`, `reconcile`, `backup`, `tunnel`, `update`, `commands`, `actions`, `control_loop`.

#[cfg(feature = "actions")]
mod actions;
pub mod backup;
pub(crate) mod commands;
pub mod control_loop;
pub mod driver;
pub(crate) mod drivers;
pub mod gate;
pub mod keys;
pub mod mailbox;
pub mod reconcile;
pub mod records;
pub mod storage;
mod system;
mod tunnel;
pub mod undo;
pub mod update;

use self::{backup::worker::BackupWorker, commands::Runner, control_loop::ControlLoop, mailbox::Link};
use crate::{settings::Settings, threads::spawn};

pub struct Manager {
    control_loop: ControlLoop,
    runner: Runner,
    /// `None` unless some guests can be backed up.
    backup_worker: Option<BackupWorker>,
}

impl Manager {
    /// The caller must hold the lock on the state directory.
    pub fn new(settings: &Settings, identity: &str, link: Link) -> Self {
        let runner = Runner::new(settings, identity, link.clone());
        let mut backup_drivers = drivers::enabled(settings, identity);
        backup_drivers.retain_mut(|driver| driver.backup_driver().is_some());
        let backup_worker =
            (!backup_drivers.is_empty()).then(|| BackupWorker::new(&settings.state_dir, backup_drivers, link.clone()));
        let control_loop = ControlLoop::new(settings, identity, drivers::enabled(settings, identity), link);
        Self { control_loop, runner, backup_worker }
    }

    /// Deals with the orders in the mailbox, on this thread.
    pub fn work_once(&mut self) {
        self.control_loop.pass();
        self.runner.pass();
        #[cfg(feature = "actions")]
        self.control_loop.actions.work_once();
        self.backup_worker.as_mut().map(BackupWorker::pass);
    }

    /// Carries out a waiting `undo` or `reset`, for a run that cannot reach the hub.
    pub fn serve_requests(&mut self) {
        self.control_loop.serve();
    }

    /// Whether the run should end, for [`update::hand_over`].
    pub fn is_handing_over(&self) -> bool {
        self.control_loop.updater.is_handing_over()
    }

    /// `hand_over` is called when the run should end, for [`update::hand_over`].
    pub fn keep_working(self, hand_over: impl FnOnce() + Send + 'static) -> Result<(), String> {
        let Self { control_loop, runner, backup_worker } = self;
        backup_worker
            .map_or(Ok(()), |backup_worker| spawn("backups", Box::new(move || backup_worker.keep_working())))?;
        spawn("commands", Box::new(move || runner.keep_working()))?;
        #[cfg(feature = "actions")]
        control_loop.actions.keep_working()?;
        let control_loop = move || {
            control_loop.keep_working();
            hand_over();
        };
        spawn("control-loop", Box::new(control_loop))
    }
}

/// Unpauses guests and kills running actions, at the end of a run.
pub fn wind_down() {
    #[cfg(unix)]
    drivers::docker::end_pause();
    #[cfg(feature = "actions")]
    actions::wind_down();
}
