//! Holds a container still while its volumes are saved, so that a backup is of one moment.

use std::sync::{Mutex, MutexGuard, PoisonError};

use super::actions::explain;
use crate::{engine::Engine, log};

/// One at a time, since one thread takes the backups.
static PAUSED: Mutex<Option<(Engine, String)>> = Mutex::new(None);

pub struct Pause(());

impl Pause {
    pub fn begin(engine: &Engine, container: &str) -> Result<Self, String> {
        *paused() = Some((engine.clone(), container.into()));
        let pause = Self(());
        engine.act(&format!("/containers/{container}/pause")).map_err(explain).map(|()| pause)
    }

    /// Fails if the container has run meanwhile.
    pub fn end(self) -> Result<(), String> {
        resume().unwrap_or_else(|| Err("the agent is stopping".into()))
    }
}

impl Drop for Pause {
    fn drop(&mut self) {
        end_pause();
    }
}

/// For an agent that is about to stop. One that is killed unpauses the guest in its next first pass.
pub fn end_pause() {
    if let Some(Err(fault)) = resume() {
        log::warn(&format!("cannot unpause a guest after its backup: {fault}"));
    }
}

/// Such a guest counts as running: there is nothing for a plan to do, or an alert to say.
pub fn is_paused_for_backup(container: &str) -> bool {
    paused().as_ref().is_some_and(|(_, paused)| paused == container)
}

fn resume() -> Option<Result<(), String>> {
    let mut paused = paused();
    paused.take().map(|(engine, container)| engine.act(&format!("/containers/{container}/unpause")).map_err(explain))
}

fn paused() -> MutexGuard<'static, Option<(Engine, String)>> {
    PAUSED.lock().unwrap_or_else(PoisonError::into_inner)
}
