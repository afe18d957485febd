//! The ids of the notices that a queue has taken, so that it takes none twice.

use std::collections::HashSet;

use cairn_model::{HOUR, TrustedTime};
use cairn_protocol::Timestamp;
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

const KEPT_SECONDS: i64 = 48 * HOUR;
const MAX_IDS: usize = 200_000;

/// Oldest first.
#[derive(Default, Serialize, Deserialize)]
pub struct Seen(Vec<Hour>);

#[derive(Serialize, Deserialize)]
struct Hour {
    start: Timestamp,
    digests: Vec<String>,
}

impl Seen {
    /// Answers with the items whose ids are new, and remembers those.
    pub fn keep_new<T>(&mut self, mut items: Vec<T>, id_of: impl Fn(&T) -> &str, now: Timestamp) -> Vec<T> {
        let known: HashSet<&String> = self.0.iter().flat_map(|hour| &hour.digests).collect();
        let mut fresh = HashSet::new();
        items.retain(|item| {
            let digest = hex::encode(&Sha256::digest(id_of(item))[..8]);
            !known.contains(&digest) && fresh.insert(digest)
        });
        let start = now.floor(HOUR);
        match self.0.last_mut().filter(|hour| hour.start == start) {
            Some(hour) => hour.digests.extend(fresh),
            None => self.0.push(Hour { start, digests: fresh.into_iter().collect() }),
        }
        self.shed();
        items
    }

    pub fn has_old(&self, now: Timestamp) -> bool {
        self.0.iter().any(|hour| now.seconds_since(hour.start) >= KEPT_SECONDS + HOUR)
    }

    pub fn expire(&mut self, time: &TrustedTime) {
        self.0.retain(|hour| hour.start > time.ago(KEPT_SECONDS + HOUR));
    }

    fn shed(&mut self) {
        let mut excess = self.0.iter().map(|hour| hour.digests.len()).sum::<usize>().saturating_sub(MAX_IDS);
        self.0.retain_mut(|hour| {
            excess -= hour.digests.drain(..excess.min(hour.digests.len())).count();
            !hour.digests.is_empty()
        });
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ids_are_kept_for_two_days_and_the_oldest_give_way_at_the_limit() {
        let (mut seen, start) = (Seen::default(), Timestamp::from_seconds(2 * HOUR - 1));
        assert_eq!(seen.keep_new(vec!["a", "b", "a"], |id| id, start), ["a", "b"]);
        let later = start.plus_seconds(KEPT_SECONDS);
        seen.expire(&TrustedTime::unbroken_until(later));
        assert_eq!(seen.keep_new(vec!["a", "c"], |id| id, later), ["c"]);
        seen.expire(&TrustedTime::unbroken_until(later.plus_seconds(1)));
        assert_eq!(seen.keep_new(vec!["a", "c"], |id| id, later), ["a"]);
        seen.0[0].digests.resize(MAX_IDS + 1, String::new());
        seen.shed();
        assert_eq!(seen.keep_new(vec!["a", "c"], |id| id, later), ["c"]);
    }
}
