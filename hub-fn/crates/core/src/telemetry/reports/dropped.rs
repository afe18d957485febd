//! Why samples were discarded: for the receipt, and for the alert `samples_dropped`.

use cairn_model::HOUR;
use cairn_protocol::Timestamp;

use super::head::Latest;

pub const HOUR_FULL: &str = "their hour of history has reached its limit of 8 MiB: sample less often, or fewer series";
const MISDATED: &str = "they are dated in the future, or are older than history is kept";

/// The cause for the agent's log, given how many samples were discarded for each.
pub fn cause(hour_full: usize, misdated: usize) -> Option<String> {
    match (hour_full, misdated) {
        (0, 0) => None,
        (_, 0) => Some(HOUR_FULL.into()),
        (0, _) => Some(MISDATED.into()),
        _ => Some(format!("for {hour_full} of them, {HOUR_FULL}; as for the rest, {MISDATED}")),
    }
}

impl Latest {
    /// Whether samples are being dropped. Each hour begins with room, so it is over only when a whole one has had room.
    pub fn is_dropping_samples(&self) -> bool {
        let is_recent = |at: Timestamp| self.last_seen_at.floor(HOUR).seconds_since(at.floor(HOUR)).abs() <= HOUR;
        self.hour_full_at.is_some_and(is_recent)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_cause_is_named_only_when_it_applies() {
        let names = |full, misdated| cause(full, misdated).map(|it| [it.contains("8 MiB"), it.contains("dated")]);
        let expected = [None, Some([true, false]), Some([false, true]), Some([true, true])];
        assert_eq!([names(0, 0), names(2, 0), names(0, 2), names(1, 1)], expected);
    }
}
