//! Takes each signed request once. What is no longer remembered is refused by its date.

use std::path::PathBuf;

use cairn_protocol::digest::sha256;

use super::http::Reply;
use crate::{log, state};

/// Of one signer's, so that one who fills it shuts out nobody else.
const MAX_REMEMBERED: usize = 1024;

pub struct Replays {
    /// Holds `newest`, which is all that a restart keeps.
    path: PathBuf,
    /// For how long after its date a request could be accepted.
    lifetime_seconds: i64,
    /// Each one's signer, digest and date.
    seen: Vec<(u64, u128, i64)>,
    forgotten_until: i64,
    newest: i64,
}

impl Replays {
    pub fn open(path: PathBuf, lifetime_seconds: i64, now: i64) -> Self {
        let newest = state::read_json(&path).unwrap_or_else(|fault| {
            log::warn(&format!("{fault}: signed requests are refused for {lifetime_seconds} s"));
            Some(now + lifetime_seconds)
        });
        let newest = newest.unwrap_or_default();
        Self { path, lifetime_seconds, seen: Vec::new(), forgotten_until: newest, newest }
    }

    /// Only for a request whose signature and date have been checked.
    pub fn admit(&mut self, signer: &str, request: &str, dated: i64, now: i64) -> Result<(), Reply> {
        let digest = |text: &str| u128::from_str_radix(&sha256(text.as_bytes())[..32], 16).unwrap_or_default();
        let (signer, request) = (digest(signer) as u64, digest(request));
        self.seen.retain(|&(_, _, dated)| {
            let has_lapsed = dated + self.lifetime_seconds < now;
            // In case the clock is set back.
            if has_lapsed {
                self.forgotten_until = self.forgotten_until.max(dated);
            }
            !has_lapsed
        });
        if self.seen.iter().any(|seen| seen.1 == request) {
            return Err(Reply::refusal(401, "replayed", "this request was taken before: sign each one anew"));
        }
        if dated <= self.forgotten_until {
            let until = self.forgotten_until;
            let message =
                format!("this agent has forgotten what it took up to the time {until}: sign with a later one");
            return Err(Reply::refusal(401, "replayed", &message));
        }
        if self.seen.iter().filter(|seen| seen.0 == signer).count() >= MAX_REMEMBERED {
            return Err(Reply::refusal(429, "rate_limited", "1,024 of this key's requests are still remembered"));
        }
        if dated > self.newest {
            state::write_json(&self.path, &dated).map_err(|fault| Reply::unavailable(&fault))?;
            self.newest = dated;
        }
        self.seen.push((signer, request, dated));
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn status(replays: &mut Replays, signer: &str, request: &str, dated: i64, now: i64) -> u16 {
        replays.admit(signer, request, dated, now).map_or_else(|refusal| refusal.status, |()| 200)
    }

    #[test]
    fn a_full_memory_forgets_nothing_and_stops_only_its_own_signer() {
        let dir = tempfile::tempdir().unwrap();
        let replays = &mut Replays::open(dir.path().join("mark"), 60, 1000);
        (0..MAX_REMEMBERED).for_each(|it| assert_eq!(status(replays, "a", &it.to_string(), 1000, 1000), 200));
        assert_eq!(status(replays, "a", "more", 1000, 1060), 429);
        assert_eq!(status(replays, "a", "0", 1000, 1060), 401);
        assert_eq!(status(replays, "b", "other", 1000, 1060), 200);
        assert_eq!(status(replays, "a", "more", 1061, 1061), 200);
        // The clock is set back.
        assert_eq!(status(replays, "a", "0", 1000, 1000), 401);
    }

    #[test]
    fn nothing_is_taken_again_after_a_restart_whatever_became_of_the_file() {
        let dir = tempfile::tempdir().unwrap();
        let open = |name| Replays::open(dir.path().join(name), 60, 1000);
        assert_eq!(status(&mut open("mark"), "a", "ahead", 1050, 1000), 200);
        assert_eq!(status(&mut open("mark"), "a", "ahead", 1050, 1001), 401);
        assert_eq!(status(&mut open("mark"), "a", "later", 1051, 1001), 200);
        std::fs::write(dir.path().join("mark"), "[").unwrap();
        assert_eq!(status(&mut open("mark"), "a", "later", 1051, 1001), 401);
        assert_eq!(status(&mut open("gone/mark"), "a", "unrecorded", 1000, 1000), 503);
    }
}
