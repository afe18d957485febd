//! One round of questions to the engine.

use std::{
    path::{Path, PathBuf},
    sync::Arc,
};

use super::{Clock, Shared, Stage, listing::Listing, usage::Stats};
use crate::{
    clock,
    engine::{Engine, Fault},
    settings::collect::Options,
    threads::lock,
};

/// No visit starts later than this into a pass. The next pass begins with those that were left.
const BUDGET_MS: i64 = 20_000;
const LIST: &str = "/containers/json?all=true";

pub struct Pass {
    pub options: Options,
    pub sockets: Vec<PathBuf>,
    pub cores: Option<u32>,
    pub clock: Clock,
    pub(super) shared: Arc<Shared>,
}

pub fn describe(socket: &Path, fault: &Fault) -> String {
    format!("cannot read the container engine at {}: {fault}", socket.display())
}

impl Pass {
    pub fn run(self) {
        let deadline = (self.clock)() + BUDGET_MS;
        let asked_at = clock::now();
        let listed = self.list();
        let mut known = lock(&self.shared.known);
        (known.has_news, known.is_silent) = (true, matches!(listed, Err((_, Fault::Silent))));
        match listed {
            Ok((engine, listing)) => {
                known.table.relist(listing);
                let (listed, is_whole) = (known.table.containers(), known.table.is_whole());
                known.ledger.relist(&listed, is_whole, asked_at);
                drop(listed);
                (known.engine, known.fault, known.stage) = (Some(engine.clone()), None, Stage::Inspecting);
                let (changed, ids) = (known.table.ids_of_changed(), known.table.ids_in_turn());
                drop(known);
                // Figures can take a second each, and no container's trouble should wait behind another's figures.
                for id in changed.iter().take_while(|_| (self.clock)() < deadline) {
                    let Ok(inspection) = self.shared.inspect(&engine, id, None) else { break };
                    lock(&self.shared.known).table.inspected(id, &inspection);
                }
                lock(&self.shared.known).stage = Stage::Visiting;
                ids.take_while(|_| (self.clock)() < deadline).for_each(|id| self.visit(&engine, &id));
                known = lock(&self.shared.known);
            }
            Err((socket, fault)) => known.fault = Some(describe(socket, &fault)),
        }
        known.stage = Stage::Idle;
        self.shared.pass_ended.notify_all();
    }

    /// Asks the engine of the last pass. If that fails it starts afresh: the engine may have been upgraded or replaced.
    fn list(&self) -> Result<(Engine, Listing), (&Path, Fault)> {
        let ask = |engine: Engine| {
            self.shared.catch_up(&engine, &self.options);
            engine.get(LIST).map(|listing| (engine, listing))
        };
        let previous = lock(&self.shared.known).engine.take();
        if let Some(Ok(listed)) = previous.map(ask) {
            return Ok(listed);
        }
        let mut first_fault = None;
        for socket in &self.sockets {
            match Engine::open(socket).and_then(ask) {
                Ok(listed) => return Ok(listed),
                // An engine that exists but is failing is reported. It must not be hidden by another engine's list.
                Err(fault @ (Fault::Silent | Fault::Refused { .. } | Fault::Other(_))) => return Err((socket, fault)),
                Err(fault) => first_fault = first_fault.or(Some((socket.as_path(), fault))),
            }
        }
        Err(first_fault.unwrap_or((Path::new(""), Fault::NotListening)))
    }

    fn visit(&self, engine: &Engine, id: &str) {
        let stats = self.shared.inspect(engine, id, None).and_then(|inspection| {
            let is_running = lock(&self.shared.known).table.inspected(id, &inspection);
            // Without `one-shot` the engine takes a second or two to make a rate of its own.
            let read = || engine.get(&format!("/containers/{id}/stats?stream=false&one-shot=true"));
            if is_running { read() } else { Ok(Stats::default()) }
        });
        let now_ms = (self.clock)();
        let stats = match stats {
            // Removed a moment ago, as the next list will show.
            Err(Fault::Refused { status: 404, .. }) => Ok(Stats::default()),
            stats => stats.map_err(|fault| fault.to_string()),
        };
        lock(&self.shared.known).table.measured(id, stats, self.cores, now_ms);
    }
}
