//! How a command asks the running agent for something, and hears how that went: by files in the state directory.

use std::{
    fs::{self, File, TryLockError},
    path::{Path, PathBuf},
    thread,
    time::Duration,
};

use serde::{Deserialize, Serialize};

use crate::{log, state};

/// How often the agent looks for a request.
const LOOK_EVERY: Duration = Duration::from_secs(2);
const POLL: Duration = Duration::from_millis(200);

/// The text to print, or why it failed.
pub type Answer = Result<String, String>;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum RequestKind {
    Undo {
        guest: String,
        to: u32,
    },
    Reset {
        guest: String,
    },
    /// With `afresh`, a repository that has lost its backups is begun again.
    Backup {
        afresh: bool,
    },
}

#[derive(Serialize, Deserialize)]
pub struct Request {
    id: String,
    #[serde(rename = "wish")]
    pub kind: RequestKind,
}

/// Holds one request at a time, for one of the agent's threads.
pub struct RequestFile(PathBuf);

pub fn is_agent_running(state_dir: &Path) -> bool {
    let lock = File::open(state_dir.join(state::LOCK));
    lock.is_ok_and(|lock| matches!(lock.try_lock_shared(), Err(TryLockError::WouldBlock)))
}

impl RequestFile {
    pub fn for_guests(state_dir: &Path) -> Self {
        Self(state_dir.join("guest-request"))
    }

    pub fn for_backups(state_dir: &Path) -> Self {
        Self(state_dir.join("backup-request"))
    }

    /// Submits a request. If the same request is waiting, it returns that one. If a different one is, it waits for its
    /// turn.
    pub fn submit(&self, kind: RequestKind) -> Result<Request, String> {
        while let Some(waiting) = self.waiting() {
            if waiting.kind == kind {
                return Ok(waiting);
            }
            if !self.is_served() {
                break;
            }
            thread::sleep(POLL);
        }
        let request = Request { id: state::random_id()?, kind };
        state::write_json(&self.0, &request).map(|()| request)
    }

    pub fn waiting(&self) -> Option<Request> {
        state::read_json(&self.0).ok().flatten()
    }

    /// Returns when a request waits, when `wait` says that there is other work, or after this long.
    pub fn idle(&self, longest: Duration, wait: &mut dyn FnMut(Duration) -> bool) {
        (0..longest.as_secs() / LOOK_EVERY.as_secs()).any(|_| wait(LOOK_EVERY) || self.waiting().is_some());
    }

    pub fn clear(&self) {
        let _ = fs::remove_file(&self.0);
    }

    pub fn answer(&self, request: &Request, answer: &Answer) {
        state::write_json(&self.answer_path(), &(&request.id, answer)).unwrap_or_else(|fault| log::warn(&fault));
    }

    /// Waits for the answer. `None` if no agent runs, or if it stops before it has answered.
    pub fn wait_for(&self, request: &Request) -> Option<Answer> {
        loop {
            let is_served = self.is_served();
            match self.answer_to(request) {
                None if is_served => thread::sleep(POLL),
                answer => return answer,
            }
        }
    }

    pub fn answer_to(&self, request: &Request) -> Option<Answer> {
        let (id, answer): (String, Answer) = state::read_json(&self.answer_path()).ok()??;
        (id == request.id).then_some(answer)
    }

    fn is_served(&self) -> bool {
        is_agent_running(state::directory_of(&self.0))
    }

    fn answer_path(&self) -> PathBuf {
        self.0.with_added_extension("answer")
    }
}
