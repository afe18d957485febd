//! Tells the few reports that may raise or end an alert from the many that change nothing.

use cairn_protocol::Timestamp;
use serde::{Deserialize, Serialize};

/// What a report shows to be wrong, in brief.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Trouble {
    /// Differs if anything else is wrong. 0 if nothing is.
    pub digest: u32,
    /// The longest that any of it must last before it is an alert.
    pub for_seconds: i64,
}

/// The trouble of the latest report, and since when it has been the same.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct KnownTrouble {
    digest: u32,
    since: Timestamp,
}

/// Remembers a report's trouble. True if it has changed, or if it had not lasted long enough at the previous report.
pub fn note(
    known: &mut Option<KnownTrouble>,
    trouble: Trouble,
    previous_at: Option<Timestamp>,
    now: Timestamp,
) -> bool {
    match known.filter(|known| known.digest == trouble.digest) {
        Some(same) => previous_at.is_some_and(|at| (0..trouble.for_seconds).contains(&at.seconds_since(same.since))),
        None => {
            let new = (trouble.digest != 0).then_some(KnownTrouble { digest: trouble.digest, since: now });
            std::mem::replace(known, new).is_some() || new.is_some()
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// One report each 10 s, with that digit as its digest. Gives `!` for each that is news.
    fn play(digests: &str, for_seconds: i64) -> String {
        let mut known = None;
        let step = |(digit, nth): (char, i64)| {
            let (digest, now) = (digit.to_digit(10).unwrap(), Timestamp::from_seconds(nth * 10));
            let is_news = note(&mut known, Trouble { digest, for_seconds }, Some(now.plus_seconds(-10)), now);
            if is_news { '!' } else { '.' }
        };
        digests.chars().zip(1..).map(step).collect()
    }

    #[test]
    fn only_a_change_is_news_and_the_reports_that_complete_its_duration() {
        assert_eq!(play("00111220", 0), "..!..!.!");
        assert_eq!(play("01111100", 15), ".!!!..!.");
    }
}
