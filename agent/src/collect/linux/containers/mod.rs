//! Containers, from Docker or Podman.
//!
//! Each scan starts a *pass* on a thread of its own, which lists the containers and then visits each. The scan
//! waits a moment for it and reports what is known by then. There is never more than one pass.
//!
//! Between scans, another thread follows the engine's events. Both write to the *ledger*, which says how each container
//! has ended.

mod ledger;
mod listing;
mod pass;
mod record;
mod table;
#[cfg(test)]
mod tests;
mod usage;
mod watch;

use std::{
    sync::{Arc, Condvar, Mutex, OnceLock, PoisonError},
    thread,
    time::Duration,
};

use cairn_protocol::report::{Container, ContainerLog};

pub use self::watch::{LogConsent, Watch};
use self::{ledger::Ledger, pass::Pass, table::Table, watch::Saved};
use super::{Root, cpu::Ticks};
use crate::{
    clock,
    engine::{self, Engine, Fault},
    settings::collect::Options,
    threads::lock,
};

/// Gives steady milliseconds.
pub type Clock = Arc<dyn Fn() -> i64 + Send + Sync>;

/// An older engine takes a second for each container's figures. While events keep the states up to date, a report
/// waits only this long for them, and the rest are in the next.
const FIGURES_PATIENCE: Duration = Duration::from_millis(750);

/// The containers, and the ways in which that list is incomplete.
pub type Findings = (Vec<Container>, Vec<String>);

pub struct Containers {
    options: Options,
    patience: Duration,
    clock: Clock,
    shared: Arc<Shared>,
}

#[derive(Default)]
struct Shared {
    /// Never hold this lock across a request.
    known: Mutex<Known>,
    pass_ended: Condvar,
    watch: OnceLock<Watch>,
    /// Take this lock before the other.
    saved: Mutex<Saved>,
}

#[derive(Default)]
struct Known {
    engine: Option<Engine>,
    table: Table,
    ledger: Ledger,
    /// Why the last attempt to list failed.
    fault: Option<String>,
    stage: Stage,
    /// Whether an attempt to list has ended since the last scan.
    has_news: bool,
    /// The engine timed out last time. Scans do not wait for it again until it has answered.
    is_silent: bool,
    /// The thread for events is there, and whether it has a stream of them.
    has_follower: bool,
    is_following: bool,
    is_checking_starts: bool,
}

#[derive(Clone, Copy, Default, PartialEq)]
enum Stage {
    #[default]
    Idle,
    Listing,
    /// Looking at the containers whose state has changed.
    Inspecting,
    Visiting,
}

impl Containers {
    /// `patience` is the longest that a scan waits.
    pub fn new(options: &Options, patience: Duration, clock: Clock) -> Self {
        Self { options: options.clone(), patience, clock, shared: Arc::default() }
    }

    /// Keeps what happens between scans. Call it before the first, which would otherwise guess what events can tell.
    pub fn watch(&self, watch: Watch) {
        if let Some(ledger) = watch.load() {
            lock(&self.shared.known).ledger = ledger;
        }
        let _ = self.shared.watch.set(watch);
    }

    /// The ends of ailing containers' logs, where the host consents.
    pub fn logs(&self) -> Option<Vec<ContainerLog>> {
        Some(lock(&self.shared.known).ledger.logs(clock::now())).filter(|logs| !logs.is_empty())
    }

    /// `None` on a machine with no engine.
    pub fn scan(&self) -> Result<Option<Findings>, String> {
        let findings = self.look();
        if !matches!(findings, Ok(None)) {
            self.shared.save();
        }
        findings
    }

    fn look(&self) -> Result<Option<Findings>, String> {
        let root = Root::new(&self.options.root);
        let sockets = engine::sockets(&self.options);
        let mut known = lock(&self.shared.known);
        let Some(first) = sockets.first().cloned() else {
            let gone = || "the container engine's socket is gone: start the engine".into();
            return if known.ledger.misses_engine(clock::now()) { Err(gone()) } else { Ok(None) };
        };
        let is_up_to_date = known.is_following && known.engine.is_some();
        if known.stage == Stage::Idle {
            let cores = Ticks::read(&root).ok().map(|(_, cores)| cores).filter(|cores| *cores > 0);
            let (clock, shared) = (Arc::clone(&self.clock), Arc::clone(&self.shared));
            let pass = Pass { options: self.options.clone(), sockets, cores, clock, shared };
            let started = thread::Builder::new().spawn(move || pass.run());
            started.map_err(|error| format!("cannot start a thread: {error}"))?;
            known.stage = Stage::Listing;
        }
        let patience = if known.is_silent { Duration::ZERO } else { self.patience };
        let (first_wait, ended) = (patience.min(FIGURES_PATIENCE), &self.shared.pass_ended);
        let waited = ended.wait_timeout_while(known, first_wait, |known| known.stage != Stage::Idle);
        let is_needed =
            |known: &mut Known| known.stage != Stage::Idle && !(known.stage == Stage::Visiting && is_up_to_date);
        let waited = ended.wait_timeout_while(
            waited.unwrap_or_else(PoisonError::into_inner).0,
            patience - first_wait,
            is_needed,
        );
        let (mut known, _) = waited.unwrap_or_else(PoisonError::into_inner);

        if !std::mem::take(&mut known.has_news) && known.stage == Stage::Listing {
            known.is_silent = true;
            return Err(pass::describe(&first, &Fault::Silent));
        }
        let containers = || known.ledger.complete(known.table.containers(), clock::now());
        known.fault.clone().map_or_else(|| Ok(Some((containers(), known.table.problems()))), Err)
    }
}
