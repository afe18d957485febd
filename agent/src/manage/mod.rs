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

use self::{backup::worker::Keeper, commands::Runner, control_loop::Steward, mailbox::Link};
use crate::{settings::Settings, threads::spawn};

pub struct Manager {
    steward: Steward,
    runner: Runner,
    /// `None` unless some guests can be backed up.
    keeper: Option<Keeper>,
}

impl Manager {
    /// The caller must hold the lock on the state directory.
    pub fn new(settings: &Settings, identity: &str, link: Link) -> Self {
        let runner = Runner::new(settings, identity, link.clone());
        let mut with_vaults = drivers::enabled(settings, identity);
        with_vaults.retain_mut(|driver| driver.vault().is_some());
        let keeper = (!with_vaults.is_empty()).then(|| Keeper::new(&settings.state_dir, with_vaults, link.clone()));
        Self { steward: Steward::new(settings, identity, drivers::enabled(settings, identity), link), runner, keeper }
    }

    /// Deals with the orders that are on the desk, on this thread.
    pub fn work_once(&mut self) {
        self.steward.pass();
        self.runner.pass();
        #[cfg(feature = "actions")]
        self.steward.actions.work_once();
        self.keeper.as_mut().map(Keeper::pass);
    }

    /// For a run that cannot reach the hub.
    pub fn serve_requests(&mut self) {
        self.steward.serve();
    }

    /// Whether the run should end, for [`update::hand_over`].
    pub fn is_handing_over(&self) -> bool {
        self.steward.updater.is_handing_over()
    }

    /// `hand_over` is called when the run should end, for [`update::hand_over`].
    pub fn keep_working(self, hand_over: impl FnOnce() + Send + 'static) -> Result<(), String> {
        let Self { steward, runner, keeper } = self;
        keeper.map_or(Ok(()), |keeper| spawn("backups", Box::new(move || keeper.keep_working())))?;
        spawn("commands", Box::new(move || runner.keep_working()))?;
        #[cfg(feature = "actions")]
        steward.actions.keep_working()?;
        let steward = move || {
            steward.keep_working();
            hand_over();
        };
        spawn("steward", Box::new(steward))
    }
}

/// For the end of a run, whatever the other threads are in the middle of.
pub fn wind_down() {
    #[cfg(unix)]
    drivers::docker::end_pause();
    #[cfg(feature = "actions")]
    actions::wind_down();
}
