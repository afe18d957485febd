//! The desired state that the agent holds. It is kept on disk, so that drift is repaired while the hub is away and an
//! older generation is known after a restart.

use std::path::{Path, PathBuf};

use cairn_protocol::desired::{Published, Stamp};
use serde::{Deserialize, Serialize};

use crate::{log, state};

pub struct DesiredState {
    path: PathBuf,
    kept: Option<Kept>,
}

#[derive(Serialize, Deserialize)]
struct Kept {
    published: Published,
    converged_generation: Option<u64>,
}

impl DesiredState {
    /// A damaged copy is simply fetched again. That is safe, since the gate protects the data whatever the generation.
    pub fn load(directory: &Path) -> Self {
        let path = directory.join("desired.json");
        let mut kept = state::read_json::<Option<Kept>>(&path).map(Option::flatten).unwrap_or_else(|_| {
            log::warn(&format!("cannot read {}; the desired state will be fetched again", path.display()));
            None
        });
        kept.iter_mut().for_each(|kept| kept.published.state.settle_versions());
        Self { path, kept }
    }

    pub fn published(&self) -> Option<&Published> {
        self.kept.as_ref().map(|kept| &kept.published)
    }

    pub fn converged_generation(&self) -> Option<u64> {
        self.kept.as_ref()?.converged_generation
    }

    /// Fetches only if `announced` is not what is held. On an error, what is held stays in force.
    pub fn follow(
        &mut self,
        announced: Option<&Stamp>,
        fetch: impl FnOnce() -> Result<Published, String>,
    ) -> Result<(), String> {
        let held = self.published().map(|published| published.stamp.clone());
        if announced == held.as_ref() {
            return Ok(());
        }
        let Some(announced) = announced else {
            log::info("the hub has no desired state for this host any more; its guests are left as they are");
            self.kept = None;
            self.save();
            return Ok(());
        };
        check_order(announced, held.as_ref())?;
        let mut published = fetch()?;
        check_order(&published.stamp, held.as_ref())?;
        let Stamp { epoch, generation, .. } = &published.stamp;
        published.state.check().map_err(|fault| format!("generation {generation} is refused: {fault}"))?;
        let is_same_epoch = held.as_ref().is_some_and(|held| held.epoch == *epoch);
        if held.is_some() && !is_same_epoch {
            log::warn(&format!("the hub has begun a new epoch, {epoch:.64}: it was restored, or this host re-created"));
        }
        log::info(&format!("took generation {generation} of the desired state"));
        let converged_generation = self.converged_generation().filter(|_| is_same_epoch);
        published.state.settle_versions();
        self.kept = Some(Kept { published, converged_generation });
        self.save();
        Ok(())
    }

    pub fn note_converged(&mut self) {
        let Some(kept) = &mut self.kept else { return };
        let generation = kept.published.stamp.generation;
        if kept.converged_generation.replace(generation) != Some(generation) {
            self.save();
        }
    }

    /// A failure is only logged, since a full disk is no reason to leave a guest stopped.
    fn save(&self) {
        if let Err(fault) = state::write_json(&self.path, &self.kept) {
            log::warn(&fault);
        }
    }
}

fn check_order(offered: &Stamp, held: Option<&Stamp>) -> Result<(), String> {
    match held.filter(|held| !offered.follows(held)) {
        Some(held) => Err(format!(
            "generation {} is refused, as it is not newer than {}, which this host holds",
            offered.generation, held.generation
        )),
        None => Ok(()),
    }
}
