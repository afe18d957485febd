//! Containers, from Docker or Podman.
//!
//! Each scan starts a *pass* on a thread of its own, which lists the containers and then visits each. The scan
//! waits a moment for it and reports what is known by then. There is never more than one pass.

mod listing;
mod pass;
mod table;
mod usage;

use std::{
    sync::{Arc, Condvar, Mutex, PoisonError},
    thread,
    time::Duration,
};

use cairn_protocol::report::Container;

use self::{pass::Pass, table::Table};
use super::{Root, cpu::Ticks};
use crate::{
    engine::{self, Engine, Fault},
    settings::collect::Options,
    threads::lock,
};

/// Gives steady milliseconds.
pub type Clock = Arc<dyn Fn() -> i64 + Send + Sync>;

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
}

#[derive(Default)]
struct Known {
    engine: Option<Engine>,
    table: Table,
    /// Why the last attempt to list failed.
    fault: Option<String>,
    stage: Stage,
    /// Whether an attempt to list has ended since the last scan.
    has_news: bool,
    /// The engine timed out last time. Scans do not wait for it again until it has answered.
    is_silent: bool,
}

#[derive(Clone, Copy, Default, PartialEq)]
enum Stage {
    #[default]
    Idle,
    Listing,
    Visiting,
}

impl Containers {
    /// `patience` is the longest that a scan waits.
    pub fn new(options: &Options, patience: Duration, clock: Clock) -> Self {
        Self { options: options.clone(), patience, clock, shared: Arc::default() }
    }

    /// `None` on a machine with no engine.
    pub fn scan(&self) -> Result<Option<Findings>, String> {
        let root = Root::new(&self.options.root);
        let sockets = engine::sockets(&self.options);
        let Some(first) = sockets.first().cloned() else { return Ok(None) };
        let mut known = lock(&self.shared.known);
        if known.stage == Stage::Idle {
            let cores = Ticks::read(&root).ok().map(|(_, cores)| cores).filter(|cores| *cores > 0);
            let pass = Pass { sockets, cores, clock: Arc::clone(&self.clock), shared: Arc::clone(&self.shared) };
            let started = thread::Builder::new().spawn(move || pass.run());
            started.map_err(|error| format!("cannot start a thread: {error}"))?;
            known.stage = Stage::Listing;
        }
        let patience = if known.is_silent { Duration::ZERO } else { self.patience };
        let waited = self.shared.pass_ended.wait_timeout_while(known, patience, |known| known.stage != Stage::Idle);
        let (mut known, _) = waited.unwrap_or_else(PoisonError::into_inner);

        if !std::mem::take(&mut known.has_news) && known.stage == Stage::Listing {
            known.is_silent = true;
            return Err(pass::describe(&first, &Fault::Silent));
        }
        known.fault.clone().map_or_else(|| Ok(Some((known.table.containers(), known.table.problems()))), Err)
    }
}
