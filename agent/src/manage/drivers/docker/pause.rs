//! Pauses a container while its volumes are saved, so that a backup or an undo point is consistent.

use std::sync::Mutex;

use super::actions::explain;
use crate::{engine::Engine, log, threads::lock};

static PAUSED: Mutex<Vec<(Engine, String)>> = Mutex::new(Vec::new());

/// Unpauses the container when it is dropped. Take the container's lock first.
pub struct Pause(String);

impl Pause {
    pub fn begin(engine: &Engine, container: &str) -> Result<Self, String> {
        lock(&PAUSED).push((engine.clone(), container.into()));
        let begun = engine.act(&format!("/containers/{container}/pause")).map_err(explain);
        begun.map(|()| Self(container.into())).inspect_err(|_| drop(resume(container)))
    }

    /// Fails if the container has run meanwhile.
    pub fn end(self) -> Result<(), String> {
        resume(&self.0).unwrap_or_else(|| Err("the agent is stopping".into()))
    }
}

impl Drop for Pause {
    fn drop(&mut self) {
        end(&self.0);
    }
}

/// Unpauses every container, for an agent that is about to stop. If the agent is killed instead, its next pass does so.
pub fn end_pause() {
    let all: Vec<_> = lock(&PAUSED).iter().map(|(_, container)| container.clone()).collect();
    all.iter().for_each(|container| end(container));
}

/// A guest that the agent has paused is reported as running, so that no plan and no alert reacts to the pause.
pub fn is_paused_by_agent(container: &str) -> bool {
    lock(&PAUSED).iter().any(|(_, paused)| paused == container)
}

fn end(container: &str) {
    if let Some(Err(fault)) = resume(container) {
        log::warn(&format!("cannot unpause a guest after saving its data: {fault}"));
    }
}

fn resume(container: &str) -> Option<Result<(), String>> {
    let mut paused = lock(&PAUSED);
    let at = paused.iter().position(|(_, paused)| paused == container)?;
    Some(paused.remove(at).0.act(&format!("/containers/{container}/unpause")).map_err(explain))
}
