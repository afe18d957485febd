//! Accepts each signed request once. The requests are remembered in memory, and only the newest date is saved: after a
//! restart, whatever is not newer than that is refused.

use std::path::PathBuf;

use cairn_protocol::{Timestamp, digest::sha256};

use super::http::Reply;
use crate::{
    log,
    manage::records::at_most_once::{self, Log, Refusal},
    state,
};

/// The limit is for each signer, so that one who reaches it shuts out nobody else.
const MAX_REMEMBERED: usize = 1024;

pub struct Replays {
    /// The file that holds `newest`.
    path: PathBuf,
    /// For how long after its date a request could be accepted.
    lifetime_seconds: i64,
    log: Log<Accepted>,
    newest: i64,
}

/// The signer and the request are shortened digests.
#[derive(Clone)]
struct Accepted {
    signer: u64,
    request: u128,
    date: Timestamp,
}

impl at_most_once::Entry for Accepted {
    type Id = u128;

    const LIMIT: usize = MAX_REMEMBERED;

    fn id(&self) -> &u128 {
        &self.request
    }

    fn date(&self) -> Option<Timestamp> {
        Some(self.date)
    }

    fn shares_limit_with(&self, other: &Self) -> bool {
        self.signer == other.signer
    }
}

impl Replays {
    pub fn open(path: PathBuf, lifetime_seconds: i64, now: i64) -> Self {
        let newest = state::read_json(&path).unwrap_or_else(|fault| {
            log::warn(&format!("{fault}: signed requests are refused for {lifetime_seconds} s"));
            Some(now + lifetime_seconds)
        });
        let newest = newest.unwrap_or_default();
        Self { path, lifetime_seconds, log: Log::new(Vec::new(), Some(Timestamp::from_seconds(newest))), newest }
    }

    /// Call this only for a request whose signature and date have been checked.
    pub fn admit(&mut self, signer: &str, request: &str, dated: i64, now: i64) -> Result<(), Reply> {
        let digest = |text: &str| u128::from_str_radix(&sha256(text.as_bytes())[..32], 16).unwrap_or_default();
        let entry =
            Accepted { signer: digest(signer) as u64, request: digest(request), date: Timestamp::from_seconds(dated) };
        self.log.forget(|date| date.seconds() + self.lifetime_seconds < now);
        let save = |_: &Log<Accepted>| if dated > self.newest { state::write_json(&self.path, &dated) } else { Ok(()) };
        self.log.begin(entry, &save).map_err(reply_to)?;
        self.newest = self.newest.max(dated);
        Ok(())
    }
}

fn reply_to(refusal: Refusal) -> Reply {
    match refusal {
        Refusal::Repeated => Reply::refusal(401, "replayed", "this request was taken before: sign each one anew"),
        Refusal::TooOld(until) => {
            let until = until.seconds();
            let message =
                format!("this agent has forgotten what it took up to the time {until}: sign with a later one");
            Reply::refusal(401, "replayed", &message)
        }
        Refusal::Full => Reply::refusal(429, "rate_limited", "1,024 of this key's requests are still remembered"),
        Refusal::Unsaved(fault) => Reply::unavailable(&fault),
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
    fn the_file_of_version_0_1_0_is_read_and_written_alike() {
        let dir = tempfile::tempdir().unwrap();
        std::fs::write(dir.path().join("mark"), "1050").unwrap();
        let replays = &mut Replays::open(dir.path().join("mark"), 60, 1000);
        assert_eq!([1050, 1051].map(|dated| status(replays, "a", "request", dated, 1000)), [401, 200]);
        assert_eq!(std::fs::read_to_string(&replays.path).unwrap(), "1051");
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
